/*
 * Bytes that we wrote and that come back from a disk, from Redis or from a phone. The first byte
 * says which. Whatever is read must survive being written and read again.
 */
#include "fuzz.h"

#include "dialog/dialog.h"
#include "proxy/token.h"
#include "store/packed_call.h"
#include "store/record.h"
#include "store/redis/packed_account.h"

static void check_same_binding(const struct binding *a, const struct binding *b)
{
    assert_int_equal(a->expires, b->expires);
    assert_int_equal(a->cseq, b->cseq);
    assert_true(flow_equal(&a->flow, &b->flow));
    assert_int_equal(a->via_port, b->via_port);
    assert_slice(a->uri, b->uri);
    assert_slice(a->params, b->params);
    assert_slice(a->call_id, b->call_id);
    assert_slice(a->path, b->path);
    assert_slice(a->user_agent, b->user_agent);
    assert_slice(a->algorithm, b->algorithm);
}

static bool check_record(slice bytes)
{
    enum { NOW = 1000 };
    struct writer out = scratch_writer(bytes.len);
    bool is_sound = record_is_sound(bytes);
    struct record record;
    struct record again;
    struct binding binding;
    struct binding copy;

    if (!record_parse(bytes, &record)) {
        assert_false(is_sound);
        return false;
    }
    write_record_head(&out, &record.aor);
    for (slice rest = record.bindings; binding_next(&rest, NOW, &binding);) {
        assert_true(binding.expires > NOW && binding.flow.transport < TRANSPORT_COUNT);
        assert_inside(bytes, binding.uri, binding.params, binding.call_id, binding.path,
                      binding.user_agent, binding.algorithm);
        write_binding(&out, &binding);
    }
    assert_false(out.overflowed);
    slice written = exact_copy(writer_text(&out));
    assert_true(record_is_sound(written) || written.len > RECORD_SIZE_MAX);
    assert_true(record_parse(written, &again));
    assert_slice(again.aor.realm, record.aor.realm);
    assert_slice(again.aor.user, record.aor.user);
    assert_int_equal(again.aor.epoch, record.aor.epoch);
    while (binding_next(&record.bindings, NOW, &binding)) {
        assert_true(binding_next(&again.bindings, NOW, &copy));
        check_same_binding(&binding, &copy);
    }
    return is_sound;
}

static slice packed(const struct unpacked_account *unpacked)
{
    struct writer out = scratch_writer(PACKED_ACCOUNT_MAX);

    write_packed_account(&out, &unpacked->account, unpacked->removed);
    assert_false(out.overflowed);
    return exact_copy(writer_text(&out));
}

static bool check_account(slice bytes)
{
    struct unpacked_account first;
    struct unpacked_account second;

    if (!read_packed_account(bytes, &first))
        return false;
    assert_true(first.account.pinned < ALGORITHM_COUNT);
    assert_int_not_equal(first.account.scheme, SIPAUTH_SCHEME_UNKNOWN);
    assert_int_equal(account_usable_algorithms(&first.account, NAME_PLAIN) &
                         (first.account.has_sim ? ~AKA_ALGORITHMS : AKA_ALGORITHMS),
                     0);
    assert_true(read_packed_account(packed(&first), &second));
    assert_slice(packed(&second), packed(&first));
    assert_string_equal(second.name, first.name);
    assert_int_equal(second.account.disabled, first.account.disabled);
    assert_int_equal(second.account.algorithms, first.account.algorithms);
    assert_int_equal(second.account.max_calls, first.account.max_calls);
    assert_slice(sipauth_text(second.account.networks), sipauth_text(first.account.networks));
    assert_slice(sipauth_text(second.account.pbx_login), sipauth_text(first.account.pbx_login));
    assert_int_equal(second.account.stored, first.account.stored);
    return true;
}

static bool check_token(slice user)
{
    struct writer out = scratch_writer(user.len);
    struct token token;
    struct token again;

    if (!token_parse(user, &token))
        return false;
    assert_true(token.hop.transport < TRANSPORT_COUNT &&
                token.hop.flow.transport < TRANSPORT_COUNT);
    write_token(&out, &token);
    assert_true(token_parse(writer_text(&out), &again));
    assert_int_equal(again.flags, token.flags);
    assert_int_equal(again.issued, token.issued);
    assert_int_equal(again.hop.port, token.hop.port);
    assert_true(flow_equal(&again.hop.flow, &token.hop.flow));
    assert_memory_equal(again.tag, token.tag, sizeof(token.tag));
    return true;
}

static slice packed_call(const struct call_record *record)
{
    struct writer out = scratch_writer(PACKED_CALL_MAX);

    write_packed_call(&out, record);
    assert_false(out.overflowed);
    return exact_copy(writer_text(&out));
}

static bool check_call(slice bytes)
{
    struct call_record first;
    struct call_record second;

    if (!read_packed_call(bytes, &first))
        return false;
    assert_inside(bytes, first.realm, first.account, first.callee_realm, first.callee_account,
                  first.caller, first.callee, first.source, first.call_id, first.ended_by);
    assert_true(read_packed_call(packed_call(&first), &second));
    assert_slice(packed_call(&second), packed_call(&first));
    assert_slice(second.call_id, first.call_id);
    assert_int_equal(second.end, first.end);
    assert_int_equal(second.status, first.status);
    return true;
}

static slice bytes_of(const struct dialog *dialog)
{
    struct writer out = scratch_writer(DIALOG_SIZE_MAX + 64);

    write_dialog(&out, dialog);
    assert_false(out.overflowed);
    return exact_copy(writer_text(&out));
}

static bool check_dialog(slice bytes)
{
    struct dialog dialog;
    struct dialog again;

    if (!read_dialog(bytes, &dialog))
        return false;
    assert_in_range(dialog.subscription_count, 0, SUBSCRIPTIONS_MAX);
    for (enum side side = CALLER; side < SIDES; side++) {
        const struct dialog_end *end = &dialog.ends[side];

        assert_true(end->hop.transport < TRANSPORT_COUNT &&
                    end->hop.flow.transport < TRANSPORT_COUNT);
        assert_inside(bytes, dialog.call_id, end->uri, end->tag, end->target, end->routes,
                      end->account.name);
    }
    assert_true(read_dialog(bytes_of(&dialog), &again));
    assert_slice(bytes_of(&again), bytes_of(&dialog));
    assert_int_equal(dialog_calls_of(&again, CALLEE), dialog_calls_of(&dialog, CALLEE));
    return true;
}

static bool check(slice input)
{
    static bool (*const CHECKS[])(slice) = {check_record, check_account, check_token, check_call,
                                            check_dialog};
    size_t kind = take_choice(&input, COUNT_OF(CHECKS));

    return CHECKS[kind](input);
}

const struct fuzz_target TARGET = {.check = check};

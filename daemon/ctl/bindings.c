#include "ctl/bindings.h"

#include "base/clock.h"
#include "ctl/arguments.h"
#include "ctl/json.h"
#include "ctl/output.h"
#include "ctl/snapshot.h"
#include "ctl/user/account_name.h"
#include "sip/fields.h"
#include "sip/scan.h"

enum { Q_ONE = 1000 };
enum { AOR_WIDTH = 24, EXPIRES_WIDTH = 7, SOURCE_WIDTH = 25, ALGORITHM_WIDTH = 11, URI_WIDTH = 32 };

struct listing {
    slice user; /* absent for all */
    slice realm;
    uint32_t now;
    bool as_json;
    size_t count;
};

static double q_of(const struct binding *binding)
{
    slice text;
    uint16_t q;

    if (!sip_param_find(binding->params, SLICE("q"), &text) || !sip_q_parse(text, &q))
        q = Q_ONE;
    return (double)q / Q_ONE;
}

static slice without_enclosure(slice text, char opening, char closing)
{
    if (text.len < 2 || text.ptr[0] != opening || text.ptr[text.len - 1] != closing)
        return text;
    return (slice){text.ptr + 1, text.len - 2};
}

static slice instance_of(const struct binding *binding)
{
    slice text;

    if (!sip_param_find(binding->params, SLICE("+sip.instance"), &text))
        return SLICE_ABSENT;
    return without_enclosure(without_enclosure(text, '"', '"'), '<', '>');
}

static json_t *aor_to_json(const struct aor *aor)
{
    char space[USER_NAME_MAX + 1 + REALM_NAME_MAX];
    struct writer text = WRITER_ON(space);

    write_slice(&text, aor->user);
    write_char(&text, '@');
    write_slice(&text, aor->realm);
    return text_to_json(writer_text(&text));
}

static json_t *binding_to_json(const struct account *owner, const struct aor *aor,
                               const struct binding *binding, uint32_t now)
{
    char source[ADDRESS_TEXT_SIZE];
    const struct field fields[] = {
        {"aor", aor_to_json(aor)},
        {"account", text_to_json(sipauth_text(owner->name))},
        {"contact", text_to_json(binding->uri)},
        {"expires", json_integer(binding->expires - now)},
        {"q", json_real(q_of(binding))},
        {"source", json_string(address_text(&binding->flow.peer, source))},
        {"transport", json_string(transport_name(binding->flow.transport))},
        {"user_agent", text_to_json(binding->user_agent)},
        {"algorithm", text_to_json(binding->algorithm)},
        {"call_id", text_to_json(binding->call_id)},
        {"cseq", json_integer(binding->cseq)},
        {"instance", optional_text_to_json(instance_of(binding))},
        {"path", optional_text_to_json(binding->path)},
    };

    return fields_to_json(fields, COUNT_OF(fields));
}

static void print_heading(void)
{
    print_padding(print_text(SLICE("ADDRESS")), AOR_WIDTH);
    print_padding(print_text(SLICE("EXPIRES")), EXPIRES_WIDTH);
    print_padding(print_text(SLICE("SOURCE")), SOURCE_WIDTH);
    print_padding(print_text(SLICE("ALGORITHM")), ALGORITHM_WIDTH);
    print_padding(print_text(SLICE("CONTACT")), URI_WIDTH);
    puts("CLIENT");
}

static size_t print_source(const struct flow *flow)
{
    char space[2 * ADDRESS_TEXT_SIZE];
    struct writer text = WRITER_ON(space);

    write_string(&text, transport_name(flow->transport));
    write_char(&text, ':');
    write_address(&text, &flow->peer);
    return print_text(writer_text(&text));
}

static void print_row(const struct aor *aor, const struct binding *binding, uint32_t now)
{
    print_padding(print_address(aor->user, aor->realm), AOR_WIDTH);
    printf("%*u", EXPIRES_WIDTH, binding->expires - now);
    print_padding(EXPIRES_WIDTH, EXPIRES_WIDTH);
    print_padding(print_source(&binding->flow), SOURCE_WIDTH);
    print_padding(print_text(binding->algorithm), ALGORITHM_WIDTH);
    print_padding(print_text(binding->uri), URI_WIDTH);
    print_text(binding->user_agent.len > 0 ? binding->user_agent : SLICE("-"));
    putchar('\n');
}

static bool is_wanted(const struct listing *listing, const struct account *owner,
                      const struct aor *aor)
{
    if (listing->user.ptr == NULL)
        return true;
    return slice_equal(aor->realm, listing->realm) &&
           (slice_equal(aor->user, listing->user) ||
            slice_equal(sipauth_text(owner->name), listing->user));
}

static bool list_binding(const struct account *owner, const struct aor *aor,
                         const struct binding *binding, void *context, struct error *error)
{
    struct listing *listing = context;

    if (!is_wanted(listing, owner, aor))
        return true;
    if (listing->as_json)
        return print_json_element(binding_to_json(owner, aor, binding, listing->now),
                                  listing->count++, error);
    if (listing->count++ == 0)
        print_heading();
    print_row(aor, binding, listing->now);
    return output_check(error);
}

static bool choose_address(struct listing *listing, const struct config *config, const char *text,
                           struct error *error)
{
    struct account_db *db = accounts_open(config, error);
    bool found = db != NULL && account_find_owner(db, config, text, &listing->user, error) != NULL;

    listing->realm = slice_skip(sipauth_text(text), listing->user.len + 1);
    accounts_close(db);
    return found;
}

bool bindings_show(const struct call *call, const struct config *config, struct error *error)
{
    struct listing listing = {
        .now = clock_unix(&(struct clock){.is_system = true}),
        .as_json = call_has(call, OPTION_JSON),
    };

    if (call->operand != NULL && !choose_address(&listing, config, call->operand, error))
        return false;
    if (!snapshot_bindings(config, listing.now, list_binding, &listing, error))
        return false;
    if (listing.as_json)
        print_json_array_end(listing.count);
    else if (listing.count == 0)
        puts("No bindings.");
    return true;
}

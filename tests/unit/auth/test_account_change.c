/* An account that changes while its request waits for the nonce to be consumed. */
#include "support_call.h"

#include "admin/admin.h"

/* Judges a right digest, and replaces alice with `changed` before the nonce is found fresh. */
static enum reason reason_after(struct account changed, const char *password)
{
    struct harness *harness = harness_start("");
    struct message *request =
        message_new(&harness->flow, signed_text(harness, &harness->flow, "MESSAGE", 1, ""));
    struct writer proof = scratch_writer(AUTH_HEADERS_MAX);
    struct admin_parts parts;
    struct verdict verdict;
    struct nonce_use use;
    struct aor caller;

    server_show(harness->server, &parts);
    struct attempt attempt = {.auth = parts.auth,
                              .request = request,
                              .verdict = &verdict,
                              .realm = harness->config->realms.items};
    verdict_init(&verdict);
    auth_verify(&attempt, &use);
    assert_int_equal(verdict.reason, REASON_ACCEPTED);

    changed.realm = HARNESS_REALM;
    changed.name = "alice";
    changed.aliases = "";
    changed.epoch = HARNESS_EPOCH;
    assert_true(password == NULL || account_set_password(&changed, hasher(), exact(password)));
    struct account_entry *entry = account_entry_new(&changed, password == NULL, NULL);
    account_table_apply((struct account_table *)store_accounts(harness->store), &entry, 1);

    auth_conclude(&attempt, NONCE_FRESH, &caller, &proof);
    message_release(request);
    assert_int_equal(harness_release(NULL), 0);
    return verdict.reason;
}

static void the_digest_is_judged_by_the_account_as_it_then_is(void **state UNUSED)
{
    assert_int_equal(reason_after((struct account){0}, HARNESS_PASSWORD), REASON_ACCEPTED);
    assert_int_equal(reason_after((struct account){0}, "another"), REASON_WRONG_PASSWORD);
    assert_int_equal(reason_after((struct account){.disabled = true}, HARNESS_PASSWORD),
                     REASON_DISABLED);
    assert_int_equal(reason_after((struct account){0}, NULL), REASON_UNKNOWN_ACCOUNT);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        SERVER_TEST(the_digest_is_judged_by_the_account_as_it_then_is),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

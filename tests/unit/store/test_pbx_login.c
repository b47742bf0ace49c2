/* An account's login for the PBX, in memory. */
#include "support_sip.h"

#include "store/account_table.h"

static void the_table_keeps_its_own_copy_apart_from_the_phones_secret(void **state UNUSED)
{
    struct account account = {.realm = "example.com", .name = "alice", .aliases = ""};
    const slice ha1 = SLICE("0123456789abcdef");
    char space[PBX_LOGIN_SIZE];
    struct account_table table = {0};
    struct pbx_login login;

    assert_true(account_set_password(&account, hasher(), SLICE("one")));
    uint32_t secret_hash = account_secret_hash(&account);
    assert_true(account_set_pbx_login(&account, space, SLICE("201"), SLICE("asterisk"), ha1));
    assert_int_equal(account_secret_hash(&account), secret_hash);
    assert_true(account_set_password(&account, hasher(), SLICE("two")));

    assert_true(account_table_init(&table));
    struct account_entry *entry = account_entry_new(&account, false, hasher());
    account_table_apply(&table, &entry, 1);
    memset(space, 0, sizeof(space));
    assert_true(
        account_pbx_login(account_by_name(&table, SLICE("example.com"), SLICE("alice")), &login));
    assert_slice(login.user, SLICE("201"));
    assert_slice(login.realm, SLICE("asterisk"));
    assert_memory_equal(login.ha1, ha1.ptr, ha1.len);
    account_table_release(&table);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_table_keeps_its_own_copy_apart_from_the_phones_secret),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

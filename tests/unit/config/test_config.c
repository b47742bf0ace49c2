/* The configuration, against docs/reference/configuration.md. */
#include "support.h"

#include "config/config.h"

#define STATE_DIR "state_dir = \"state\";\n"
#define LISTEN "listen = [ \"udp:192.0.2.1\" ];\n"
#define REALMS "realms = ( { name = \"example.com\"; } );\n"
#define SMALLEST STATE_DIR LISTEN REALMS

static struct config *accepted(const char *text)
{
    struct error error;
    struct config *config = configuration_parse(text, "etc/a.conf", &error);

    expect(config != NULL, "%s", error.text);
    return config;
}

/* `place` is the start of the error after the file's name. */
static void check_refused(const char *text, const char *place, const char *words)
{
    struct error error;

    expect(configuration_parse(text, "a.conf", &error) == NULL, "accepted %s", text);
    expect(slice_starts_with(sipauth_text(error.text), sipauth_text(printed("a.conf:%s", place))) &&
               strstr(error.text, words) != NULL,
           "wanted %s and %s in: %s", place, words, error.text);
}

static void three_keys_make_a_config_with_the_documented_defaults(void **state UNUSED)
{
    static const enum sipauth_algorithm ORDER[] = {SIPAUTH_SHA256, SIPAUTH_SHA512_256, SIPAUTH_MD5};
    struct config *config = accepted(SMALLEST);
    const struct realm *realm = &config->realms.items[0];

    assert_text(config->state_dir, "etc/state");
    assert_int_equal(config->listen.items[0].address.port, 5060);
    assert_ptr_equal(realm_by_domain(config, exact("Example.COM")), realm);
    assert_int_equal(realm->algorithms.count, COUNT_OF(ORDER));
    assert_memory_equal(realm->algorithms.order, ORDER, sizeof(ORDER));
    assert_int_equal(realm->qops, SIPAUTH_QOP_AUTH);
    assert_text(realm->opaque, NULL);
    assert_false(realm->require_qop || realm->userhash || realm->authentication_info ||
                 realm->nextnonce);
    assert_true(config->nonce.bind_address);
    assert_false(config->registrar.allow_cseq_reset);
    assert_int_equal(config->clients.count, 0);
    assert_int_equal(config->log.level, LEVEL_INFO);
    configuration_free(config);
}

/* clang-format off */
#define NUMBER(group, key) \
    #group, #key, offsetof(struct config, group) + offsetof(struct group##_config, key)
/* clang-format on */

static const struct number {
    const char *group, *key;
    size_t offset;
    uint32_t preset, min, max;
} NUMBERS[] = {
    {NUMBER(nonce, lifetime), 300, 1, 86400},
    {NUMBER(nonce, replay_entries), 262144, 16, 16777216},
    {NUMBER(registrar, min_expires), 60, 1, 3600},
    {NUMBER(registrar, max_expires), 3600, 60 /* the default min_expires */, 2592000},
    {NUMBER(registrar, max_contacts), 10, 1, 64},
    {NUMBER(limits, message_size), 16384, 1300, 49152},
    {NUMBER(limits, connections), 16384, 1, 1000000},
    {NUMBER(limits, idle_timeout), 300, 1, 86400},
    {NUMBER(limits, message_timeout), 10, 1, 300},
};

static const char *with_number(const struct number *number, uint32_t value)
{
    return printed(SMALLEST "%s = { %s = %u; };\n", number->group, number->key, value);
}

static uint32_t value_in(const char *text, const struct number *number)
{
    struct config *config = accepted(text);
    uint32_t value;

    memcpy(&value, (char *)config + number->offset, sizeof(value));
    configuration_free(config);
    return value;
}

static void numbers_have_the_documented_defaults_and_ranges(void **state UNUSED)
{
    for (const struct number *number = NUMBERS; number < NUMBERS + COUNT_OF(NUMBERS); number++) {
        assert_int_equal(value_in(SMALLEST, number), number->preset);
        assert_int_equal(value_in(with_number(number, number->min), number), number->min);
        assert_int_equal(value_in(with_number(number, number->max), number), number->max);
        check_refused(with_number(number, number->min - 1), "4: ", number->key);
        check_refused(with_number(number, number->max + 1), "4: ", number->key);
    }
}

static void realms_and_rules_keep_their_own_settings(void **state UNUSED)
{
    struct config *config =
        accepted("state_dir = \"/state\";\n"
                 "listen = [ \"udp:0.0.0.0\", \"udp:[::]\", \"TCP:192.0.2.1:5070\" ];\n"
                 "realms = ( { name = \"a.example\"; },\n"
                 "  { name = \"The office\"; domains = [ \"b.example\", \"2001:db8::1\" ];\n"
                 "    algorithms = [ \"md5-sess\", \"SHA-256\" ]; qop = [ \"auth-int\" ];\n"
                 "    require_qop = true; opaque = \"o\"; } );\n"
                 "clients = ( { user_agent = \"Old*\"; algorithms = [ ]; } );\n");
    const struct realm *office = realm_by_name(config, exact("The office"));

    assert_text(config->state_dir, "/state");
    assert_int_equal(config->listen.items[2].transport, TRANSPORT_TCP);
    assert_ptr_equal(office, &config->realms.items[1]);
    assert_ptr_equal(realm_by_domain(config, exact("[2001:DB8:0::1]")), office);
    assert_null(realm_by_domain(config, exact("c.example")));
    assert_null(realm_by_name(config, exact("the office")));
    assert_int_equal(office->algorithms.count, 2);
    assert_int_equal(office->algorithms.order[0], SIPAUTH_MD5_SESS);
    assert_int_equal(office->qops, SIPAUTH_QOP_AUTH_INT);
    assert_text(office->opaque, "o");
    assert_true(office->require_qop);
    assert_false(config->realms.items[0].require_qop);
    assert_text(config->clients.items[0].branch, NULL);
    assert_int_equal(config->clients.items[0].algorithms.count, 0);
    configuration_free(config);
}

static void errors_name_file_line_and_key(void **state UNUSED)
{
    static const char *const CASES[][3] = {
        {LISTEN REALMS, "1: ", "state_dir is missing"},
        {SMALLEST "registar = { };", "4: registar: ", "did you mean registrar?"},
        {SMALLEST "nonce = {\n lifetme = 1; };", "5: nonce.lifetme: ", "did you mean lifetime?"},
        {SMALLEST "nonce = 300;", "4: nonce: ", "group"},
        {SMALLEST "nonce = { lifetime = \"300\"; };", "4: nonce.lifetime: ", "number"},
        {SMALLEST "nonce = { lifetime = 1.5; };", "4: nonce.lifetime: ", "number"},
        {SMALLEST "nonce = { bind_address = 1; };", "4: nonce.bind_address: ", "true or false"},
        {SMALLEST "log = { level = \"loud\"; };", "4: log.level: ", "debug"},
        {SMALLEST "clients = ( { algorithms = [ ]; } );", "4: clients: ", "user_agent"},
        {SMALLEST STATE_DIR, "4: state_dir: ", "duplicate"},
        {"\nstate_dir = 'a';", "2: state_dir: ", "double quotes"},
        {"state_dir = \xe2\x80\x9cs\xe2\x80\x9d;", "1: state_dir: ", "curly quotes"},
        {"listen = [ ];", "1: listen: ", "entries"},
        {"listen = [ \"192.0.2.1:5060\" ];", "1: listen: ", "udp:"},
        {"listen = [ \"udp:example.com\" ];", "1: listen: ", "IP address"},
        {"listen = [ \"udp:0.0.0.0\", \"udp:192.0.2.1\" ];", "1: listen: ", "overlaps"},
        {"realms = [ { name = \"a\"; } ];", "1: realms: ", "round brackets"},
        {"realms = ( { } );", "1: realms: ", "name is missing"},
        {"realms = ( { name = \"a\\r\\nb\"; } );", "1: realms.name: ", "control"},
        {"realms = ( { name = \"a b\"; } );", "1: realms.name: ", "domains"},
        {"realms = ( { name = \"a\"; },\n{ name = \"a\"; } );", "2: realms.name: ", "already"},
        {"realms = ( { name = \"a\"; },\n{ domains = [ \"A\" ]; } );",
         "2: realms.domains: ", "already"},
        {"realms = ( { domains = [ \"a:5060\" ]; } );", "1: realms.domains: ", "ports"},
        {"realms = ( { algorithms = [ \"SHA256\" ]; } );", "1: realms.algorithms: ", "SHA-256?"},
        {"realms = ( { algorithms = [ \"MD5\", \"md5\" ]; } );", "1: realms.algorithms: ", "twice"},
        {"realms = ( { qop = [ \"auth-conf\" ]; } );", "1: realms.qop: ", "auth-int"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++)
        check_refused(CASES[i][0], CASES[i][1], CASES[i][2]);
}

static void files_from_any_editor_load(void **state UNUSED)
{
    static const char *const TEXTS[] = {
        "\xef\xbb\xbf" SMALLEST,
        "# note\r\n" SMALLEST,
        "# note\r" SMALLEST,
        SMALLEST "# note",
    };
    const char *directory = scratch_dir();
    const char *path = printed("%s/a.conf", directory);
    struct error error;

    for (size_t i = 0; i < COUNT_OF(TEXTS); i++) {
        file_write(path, sipauth_text(TEXTS[i]));
        struct config *config = configuration_load(path, &error);

        expect(config != NULL, "%s", error.text);
        assert_text(config->state_dir, printed("%s/state", directory));
        configuration_free(config);
    }
}

static void unreadable_files_say_why(void **state UNUSED)
{
    const char *path = printed("%s/a.conf", scratch_dir());
    struct error error;

    assert_null(configuration_load(path, &error));
    assert_non_null(strstr(error.text, path));
    file_write(path, SLICE("\xff\xfes\0t\0"));
    assert_null(configuration_load(path, &error));
    assert_non_null(strstr(error.text, "UTF-16"));
    file_write(path, sipauth_text(printed(SMALLEST "%s", repeated(repeated(" ", 1024), 1024))));
    assert_null(configuration_load(path, &error));
    assert_non_null(strstr(error.text, "1 MiB"));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(three_keys_make_a_config_with_the_documented_defaults),
        TEST(numbers_have_the_documented_defaults_and_ranges),
        TEST(realms_and_rules_keep_their_own_settings),
        TEST(errors_name_file_line_and_key),
        TEST(files_from_any_editor_load),
        TEST(unreadable_files_say_why),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}

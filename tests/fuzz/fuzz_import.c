/*
 * The importers. Three bytes pick the format, the encoding and the options, and the file follows.
 * After a form feed comes a second file, which is all that the first can include, and its acl.conf.
 *
 * The linker's --wrap puts the functions below in place of the database and of the search for
 * includes, so no input can name a file of this machine.
 */
#include "fuzz.h"
#include "support_sip.h"

#include <stdio.h>
#include <unistd.h>

#include "ctl/import/entry.h"
#include "ctl/import/formats.h"
#include "ctl/import/includes.h"
#include "store/redis/packed_account.h"

/* The password in the starting inputs. Wherever it is moved to, no error may repeat it. */
#define SECRET "Tr0ub4dor"

static const char *const FORMATS[] = {NULL,       "csv",    "subscriber", "sim",      "htpasswd",
                                      "htdigest", "shadow", "ldif",       "asterisk", "freeswitch"};
static const char *const ENCODINGS[] = {NULL, "WINDOWS-1252", "UTF-16LE", "SHIFT_JIS"};

static struct config *config;
static const char *directory;
static const char *main_path;
static const char *part_path;
static size_t bytes_printed; /* to stderr, where only print_warning() may write: it escapes */

static struct reading {
    bool skips_invalid;
    size_t accounts;
    const char *transcript; /* a hash of each entry's fate and line, and of each account */
} reading;

static void note(const struct import_entry *entry, char fate, slice bytes)
{
    uint8_t hash[SIPAUTH_HASH_MAX];
    struct writer hex = scratch_writer(2 * sizeof(hash) + 1);

    assert_true(strcmp(entry->place.file, main_path) == 0 ||
                strcmp(entry->place.file, part_path) == 0);
    slice head = sipauth_text(printed("%s%c%zu", reading.transcript, fate, entry->place.line));
    assert_true(sipauth_ha1(hasher(), SIPAUTH_HASH_SHA256, head, entry->name, bytes, hash));
    write_hex(&hex, hash, sizeof(hash));
    reading.transcript = hex.data;
}

static void check_message(const char *text)
{
    expect(*text != '\0' && strstr(text, SECRET) == NULL, "the message is \"%s\"", text);
}

void __wrap_print_warning(const char *format UNUSED, ...)
{
}

bool __wrap_import_reject(const struct import_source *source UNUSED,
                          const struct import_entry *entry, struct error *error)
{
    check_message(error->text);
    note(entry, 'r', SLICE(""));
    return reading.skips_invalid;
}

bool __wrap_import_pass_over(const struct import_source *source UNUSED,
                             const struct import_entry *entry, const char *why,
                             struct error *error UNUSED)
{
    check_message(why);
    note(entry, 'p', SLICE(""));
    return true;
}

/* What is imported must be able to log in, and must reach another node unchanged. */
static slice check_account(const struct account *account)
{
    struct writer out = scratch_writer(PACKED_ACCOUNT_MAX);
    struct unpacked_account copy;

    assert_true(account->has_sim || account->stored != 0);
    for (slice rest = sipauth_text(account->aliases); rest.len > 0;)
        assert_null(user_name_problem(slice_split(&rest, '\n')));
    write_packed_account(&out, account, false);
    assert_true(read_packed_account(writer_text(&out), &copy));
    assert_true(accounts_are_alike(&copy.account, account));
    return writer_text(&out);
}

bool __wrap_import_take(const struct import_source *source, const struct import_entry *entry,
                        struct error *error)
{
    struct account_edit edit;

    if (user_name_problem(entry->name) != NULL) {
        error_set(error, "a bad name");
        return __wrap_import_reject(source, entry, error);
    }
    const struct realm *realm = entry_realm(entry, config, NULL, error);
    if (realm == NULL || !edit_new(&edit, realm, entry->name, error) ||
        !entry_apply(entry, &edit, hasher(), error)) {
        /* Here the file has been read, and an error may name a field that is no secret. */
        error_set(error, "not an account");
        return __wrap_import_reject(source, entry, error);
    }
    edit.account.epoch = 0;
    note(entry, 't', check_account(&edit.account));
    reading.accounts++;
    return true;
}

bool __real_include_find(struct include_tree *tree, slice from, slice pattern,
                         struct include_matches *matches, struct error *error);

bool __wrap_include_find(struct include_tree *tree, slice from UNUSED, slice pattern,
                         struct include_matches *matches, struct error *error)
{
    static const char *const PATTERNS[] = {"part", "p*t", "main", "lost/*"};
    const char *chosen = has_text(pattern, "acl.conf") ? "part" : "absent";

    for (size_t i = 0; i < COUNT_OF(PATTERNS); i++)
        chosen = has_text(pattern, PATTERNS[i]) ? PATTERNS[i] : chosen;
    return __real_include_find(tree, sipauth_text(directory), sipauth_text(chosen), matches, error);
}

int __real_user_file_open(const char *path, struct error *error);

int __wrap_user_file_open(const char *path, struct error *error)
{
    expect(strcmp(path, main_path) == 0 || strcmp(path, part_path) == 0, "it opens %s", path);
    return __real_user_file_open(path, error);
}

static bool read_file(slice text, const char *format_name, const char *encoding, size_t options)
{
    struct import_source source = {.hints = {options % 3, options / 3 % 3, options / 9 % 3}};
    struct error error = {""};

    reading = (struct reading){.skips_invalid = options / 27 == 0, .transcript = ""};
    bytes_printed = 0;
    file_write(main_path, text);
    expect(text_source_open(&source.input, main_path, encoding, &error), "%s", error.text);
    const struct import_format *format = format_choose(format_name, &source.input, &error);
    bool is_read = format != NULL && format->read(&source, &error);
    assert_int_equal(close(source.input.fd), 0);
    assert_int_equal(bytes_printed, 0);
    if (!is_read)
        check_message(error.text);
    return is_read;
}

/* As Notepad would save it: UTF-16 with CRLF. Absent unless it is plain ASCII with LF. */
static slice resaved(slice text)
{
    struct writer out = scratch_writer(2 + 4 * text.len);

    write_literal(&out, "\xff\xfe");
    for (size_t i = 0; i < text.len; i++) {
        if (text.ptr[i] == '\0' || text.ptr[i] == '\r' || (uint8_t)text.ptr[i] > 0x7f)
            return SLICE_ABSENT;
        if (text.ptr[i] == '\n')
            write_literal(&out, "\r\0");
        write_slice(&out, (slice){(char[]){text.ptr[i], '\0'}, 2});
    }
    return slice_matches(text, SLICE("*encoding*")) ? SLICE_ABSENT : writer_text(&out);
}

static bool check(slice input)
{
    const char *format = FORMATS[take_choice(&input, COUNT_OF(FORMATS))];
    const char *encoding = ENCODINGS[take_choice(&input, COUNT_OF(ENCODINGS))];
    size_t options = take_choice(&input, 54);
    slice text = slice_split(&input, '\f');

    file_write(part_path, input);
    bool is_read = read_file(text, format, encoding, options);
    const struct reading first = reading;
    text = encoding == NULL && first.accounts > 0 ? resaved(text) : SLICE_ABSENT;
    if (text.ptr != NULL) {
        assert_int_equal(read_file(text, format, NULL, options), is_read);
        assert_string_equal(reading.transcript, first.transcript);
    }
    return is_read && first.accounts > 0;
}

static ssize_t count_printed(void *cookie UNUSED, const char *bytes, size_t size)
{
    bytes_printed += size;
    return write(STDERR_FILENO, bytes, size);
}

static void start(void)
{
    struct error error;

    stderr = fopencookie(NULL, "w", (cookie_io_functions_t){.write = count_printed});
    assert_int_equal(setvbuf(stderr, NULL, _IONBF, 0), 0);
    config = configuration_parse("state_dir = \"unused\"; listen = [ \"udp:192.0.2.1\" ];"
                                 "realms = ( { name = \"example.com\"; } );",
                                 "fuzz.conf", &error);
    expect(config != NULL, "%s", error.text);
    directory = printed("%s/", scratch_dir());
    main_path = printed("%smain", directory);
    part_path = printed("%spart", directory);
}

static void stop(void)
{
    configuration_free(config);
}

const struct fuzz_target TARGET = {check, start, stop};

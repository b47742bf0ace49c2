#include "support_corpus.h"

#include <glob.h>
#include <unistd.h>

enum { TORTURE_CASES = 49 + 12 };

static const char *const ARCHIVES[] = {"rfc4475", "rfc5118"};

static const char *corpus_dir(const char *name)
{
    const char *path = printed("%s/../shared/%s", SOURCE_ROOT, name);

    if (access(path, F_OK) != 0)
        skip();
    return path;
}

static const char *string_of(slice s)
{
    return printed("%.*s", (int)s.len, s.ptr);
}

struct samples client_captures(void)
{
    const char *directory = corpus_dir("clients/captures");
    glob_t found;

    expect(glob(printed("%s/*.sip", directory), 0, NULL, &found) == 0, "no captures");
    struct samples samples = {scratch(found.gl_pathc * sizeof(struct sample)), found.gl_pathc};
    for (size_t i = 0; i < samples.count; i++) {
        slice name = slice_skip(sipauth_text(found.gl_pathv[i]), strlen(directory) + 1);

        samples.items[i].name = string_of(slice_head(name, name.len - strlen(".sip")));
        samples.items[i].text = file_read(found.gl_pathv[i]);
    }
    globfree(&found);
    return samples;
}

static struct torture_case read_case(const char *directory, slice row)
{
    enum { NAME, SECTION, CLASS, KIND, OUTCOME, LENIENT, COLUMNS };
    slice column[COLUMNS];

    for (size_t i = 0; i < COLUMNS; i++)
        column[i] = slice_split(&row, '\t');
    return (struct torture_case){
        .name = string_of(column[NAME]),
        .text = file_read(printed("%s/%s.dat", directory, string_of(column[NAME]))),
        .is_invalid = slice_equal(column[CLASS], SLICE("invalid")),
        .is_request = slice_equal(column[KIND], SLICE("request")),
        .is_lenient = slice_equal(column[LENIENT], SLICE("yes")),
        .outcome = string_of(column[OUTCOME]),
    };
}

struct torture_cases torture_cases(void)
{
    struct torture_cases cases = {scratch(TORTURE_CASES * sizeof(struct torture_case)), 0};

    for (size_t i = 0; i < COUNT_OF(ARCHIVES); i++) {
        const char *directory = corpus_dir(printed("vectors/%s", ARCHIVES[i]));
        slice rows = file_read(printed("%s/expected.tsv", directory));

        slice_split(&rows, '\n');
        while (rows.len > 0) {
            expect(cases.count < TORTURE_CASES, "more rows than the RFCs have messages");
            cases.items[cases.count++] = read_case(directory, slice_split(&rows, '\n'));
        }
    }
    assert_int_equal(cases.count, TORTURE_CASES);
    return cases;
}

slice torture_message(const char *name)
{
    const char *vectors = corpus_dir("vectors");
    const char *path = printed("%s/%s/%s.dat", vectors, ARCHIVES[0], name);

    if (access(path, F_OK) != 0)
        path = printed("%s/%s/%s.dat", vectors, ARCHIVES[1], name);
    return file_read(path);
}

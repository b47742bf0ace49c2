/*
 * A target as an ordinary test: fuzz_NAME NAME COUNT checks the starting inputs, the findings and
 * then COUNT mutations, which are the same in every run. The input that fails is left in the file
 * NAME.failed, even after a crash.
 */
#include "fuzz.h"
#include "support_corpus.h"

#include <fcntl.h>
#include <glob.h>
#include <stdio.h>
#include <unistd.h>

static const char *target_name;
static size_t mutation_count;
static const char *failed_path;
static int failed_file;

static bool check(slice input)
{
    assert_int_equal(pwrite(failed_file, input.ptr, input.len, 0), input.len);
    assert_int_equal(ftruncate(failed_file, (off_t)input.len), 0);
    return fuzz_check(input);
}

static struct samples samples_in(const char *folder)
{
    glob_t paths = {0};
    int result = glob(printed(FUZZ_ROOT "/%s/%s/*", folder, target_name), 0, NULL, &paths);
    struct samples samples = {scratch(paths.gl_pathc * sizeof(struct sample)), paths.gl_pathc};

    assert_true(result == 0 || result == GLOB_NOMATCH);
    for (size_t i = 0; i < samples.count; i++)
        samples.items[i] =
            (struct sample){printed("%s", paths.gl_pathv[i]), file_read(paths.gl_pathv[i])};
    globfree(&paths);
    return samples;
}

static slice mutated(slice text, uint64_t *seed)
{
    static const char SPECIAL[] = "\r\n \t\"\\<>[]%,;:=@?/'09\xff";

    for (uint32_t edits = 1 + random_below(seed, 3); edits > 0; edits--) {
        struct writer out = scratch_writer(text.len + 32);
        size_t at = random_below(seed, (uint32_t)text.len + 1);
        uint32_t kind = random_below(seed, 16);

        write_slice(&out, slice_head(text, at));
        if (kind < 8) /* the terminating NUL is one of the choices */
            write_char(&out, SPECIAL[random_below(seed, sizeof(SPECIAL))]);
        else if (kind < 10)
            write_char(&out, (char)random_below(seed, 256));
        else if (kind < 13)
            write_slice(&out,
                        slice_head(slice_skip(text, random_below(seed, (uint32_t)text.len)), 32));
        if (kind < 15)
            write_slice(&out, slice_skip(text, at + random_below(seed, 3)));
        text = writer_text(&out);
    }
    return text;
}

/* Returns how many were taken. */
static size_t check_mutations(slice original, size_t count, uint64_t seed)
{
    const struct scratch_item *mark = scratch_mark();
    size_t taken = 0;

    while (count-- > 0) {
        taken += check(mutated(original, &seed));
        scratch_release_to(mark);
    }
    return taken;
}

/* One that is refused would no longer lead the fuzzer to the code that it was written for. */
static void starting_inputs_are_taken(void **state UNUSED)
{
    struct samples inputs = samples_in("inputs");

    assert_int_not_equal(inputs.count, 0);
    for (size_t i = 0; i < inputs.count; i++)
        expect(check(inputs.items[i].text), "%s is refused", inputs.items[i].name);
}

static void findings_and_mutations_break_nothing(void **state UNUSED)
{
    struct samples findings = samples_in("findings");
    struct samples inputs = samples_in("inputs");
    size_t taken = 0;

    for (size_t i = 0; i < findings.count; i++)
        check(findings.items[i].text);
    for (size_t i = 0; i < inputs.count; i++)
        taken += check_mutations(inputs.items[i].text, mutation_count / inputs.count, i);
    assert_in_range(taken, mutation_count / 20, mutation_count - 1);
}

static void mutations_of_the_torture_messages(void **state UNUSED)
{
    struct torture_cases cases = torture_cases();
    size_t taken = 0;

    for (size_t i = 0; i < cases.count; i++)
        taken += check_mutations(cases.items[i].text, 100, i);
    assert_in_range(taken, 10 * cases.count, 90 * cases.count);
}

static int run(struct CMUnitTest test)
{
    return _cmocka_run_group_tests(target_name, &test, 1, NULL, NULL);
}

int main(int argc, char **argv)
{
    uint64_t count;

    if (argc != 3 || !slice_to_number(sipauth_text(argv[2]), &count)) {
        fprintf(stderr, "Usage: %s NAME COUNT\n", argv[0]);
        return 2;
    }
    target_name = argv[1];
    mutation_count = count;
    failed_path = printed("%s.failed", target_name);
    failed_file = open(failed_path, O_WRONLY | O_CREAT | O_CLOEXEC, 0644);
    expect(failed_file >= 0, "cannot write %s", failed_path);
    if (TARGET.start != NULL)
        TARGET.start();
    /* A failure leaves the target in the middle of an input, so nothing may follow it. */
    if (run((struct CMUnitTest)cmocka_unit_test(starting_inputs_are_taken)) != 0 ||
        run((struct CMUnitTest)cmocka_unit_test(findings_and_mutations_break_nothing)) != 0 ||
        (strcmp(target_name, "message") == 0 &&
         run((struct CMUnitTest)cmocka_unit_test(mutations_of_the_torture_messages)) != 0)) {
        fprintf(stderr, "The last input is in %s, in the build directory.\n", failed_path);
        return 1;
    }
    unlink(failed_path);
    if (TARGET.stop != NULL)
        TARGET.stop();
    return scratch_release(NULL) != 0;
}

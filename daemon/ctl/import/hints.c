#include "ctl/import/hints.h"

#include "ctl/arguments.h"

static bool assume(struct import_hints *hints, const char *word, struct error *error)
{
    const struct {
        enum stated *hint;
        const char *yes;
        const char *no;
    } choices[] = {{&hints->is_des, "des", "plain"},
                   {&hints->is_sha256, "SHA-256", "SHA-512-256"},
                   {&hints->keeps_spaces, "spaces", "padding"}};

    for (size_t i = 0; i < COUNT_OF(choices); i++) {
        bool is_yes = is_word(sipauth_text(word), choices[i].yes);

        if (!is_yes && !is_word(sipauth_text(word), choices[i].no))
            continue;
        if (*choices[i].hint != UNSTATED)
            return fail(error, "--assume takes only one of %s and %s", choices[i].yes,
                        choices[i].no);
        *choices[i].hint = is_yes ? STATED_YES : STATED_NO;
        return true;
    }
    return fail(error,
                "--assume takes des or plain, SHA-256 or SHA-512-256, and spaces or padding");
}

bool hints_read(const struct call *call, struct import_hints *hints, struct error *error)
{
    size_t position = 0;
    const char *word;

    while ((word = call_next_value(call, OPTION_ASSUME, &position)) != NULL) {
        if (!assume(hints, word, error))
            return false;
    }
    return true;
}

#include "ctl/arguments.h"

#include "base/suggest.h"

/* A group, a command, an operand, and one more to tell that there are too many. */
enum { WORDS_MAX = 4, OPTION_NAME_MAX = 48 };

struct parser {
    struct call *call;
    char *const *rest;
    const char *words[WORDS_MAX + 1]; /* the arguments that are not options, then NULL */
    size_t word_count;
    char unknown_option[OPTION_NAME_MAX + 1]; /* the first, if any */
};

bool call_has(const struct call *call, enum option_id id)
{
    return (call->options & OPTION_BIT(id)) != 0;
}

const char *call_next_value(const struct call *call, enum option_id id, size_t *position)
{
    while (*position < call->given_count) {
        size_t at = (*position)++;

        if (call->given[at].id == id)
            return call->given[at].value;
    }
    return NULL;
}

const char *call_value(const struct call *call, enum option_id id)
{
    size_t position = 0;

    return call_next_value(call, id, &position);
}

static bool find_option(slice name, enum option_id *id)
{
    for (*id = 0; *id < OPTION_COUNT; (*id)++) {
        if (slice_equal(name, sipauth_text(OPTIONS[*id].name)) ||
            slice_equal(name, sipauth_text(OPTIONS[*id].short_name)))
            return true;
    }
    return false;
}

/* Splits --name=value and -nvalue. `value` is NULL if the argument holds none. */
static slice split_option(const char *argument, const char **value)
{
    bool is_long = argument[1] == '-';
    size_t length = is_long ? strcspn(argument, "=") : 2;

    *value = argument[length] == '\0' ? NULL : argument + length + is_long;
    return (slice){argument, length};
}

static bool add_option(struct call *call, enum option_id id, const char *value, struct error *error)
{
    if (call_has(call, id) && value != NULL && !OPTIONS[id].repeats)
        return fail(error, "%s is given twice", OPTIONS[id].name);
    if (call->given_count == GIVEN_OPTIONS_MAX)
        return fail(error, "there are more than %d options", GIVEN_OPTIONS_MAX);
    call->options |= OPTION_BIT(id);
    call->given[call->given_count].id = id;
    call->given[call->given_count++].value = value;
    return true;
}

static bool take_option(struct parser *parser, const char *argument, struct error *error)
{
    const char *value;
    slice name = split_option(argument, &value);
    enum option_id id;

    if (!find_option(name, &id)) {
        /* What to suggest depends on the command, which may be yet to come. */
        if (parser->unknown_option[0] == '\0')
            slice_to_string(slice_head(name, OPTION_NAME_MAX), parser->unknown_option,
                            sizeof(parser->unknown_option));
        return true;
    }
    const struct command_option *option = &OPTIONS[id];
    if (option->value_name == NULL && value != NULL)
        return fail(error, "%s takes no value", option->name);
    if (option->value_name != NULL && value == NULL) {
        if (*parser->rest == NULL || strncmp(*parser->rest, "--", 2) == 0)
            return fail(error, "%s needs a value: %s", option->name, option->value_name);
        value = *parser->rest++;
    }
    return add_option(parser->call, id, value, error);
}

static bool take_arguments(struct parser *parser, struct error *error)
{
    bool options_ended = false;
    bool taken = true;

    while (*parser->rest != NULL) {
        const char *argument = *parser->rest++;

        if (options_ended || argument[0] != '-' || argument[1] == '\0') {
            if (parser->word_count < WORDS_MAX)
                parser->words[parser->word_count++] = argument;
        } else if (strcmp(argument, "--") == 0) {
            options_ended = true;
        } else if (!take_option(parser, argument, error)) {
            taken = false;
        }
    }
    return taken;
}

/* Returns the words that follow those it has used. */
static const char *const *find_command(struct call *call, const char *const *words)
{
    for (const struct command *each = COMMANDS; *words != NULL && each->name != NULL; each++) {
        if (command_is_in(each, *words) && each->group != NULL) {
            call->group = each->group;
            words++;
            break;
        }
    }
    for (const struct command *each = COMMANDS; *words != NULL && each->name != NULL; each++) {
        if (command_is_in(each, call->group) && strcmp(each->name, *words) == 0) {
            call->command = each;
            return words + 1;
        }
    }
    return words;
}

static bool fail_unknown_command(const char *group, const char *word, struct error *error)
{
    struct suggestion nearest = {.typed = word};

    if (word == NULL)
        return fail(error, "a command is missing");
    for (const struct command *each = COMMANDS; each->name != NULL; each++) {
        if (command_is_in(each, group))
            suggestion_offer(&nearest, each->name);
        else if (group == NULL && strcmp(each->name, word) == 0)
            return fail(error, "unknown command %s; did you mean %s %s?", word, each->group, word);
        else if (group == NULL)
            suggestion_offer(&nearest, each->group);
    }
    return fail(error, "unknown command %s; did you mean %s?", word, nearest.best);
}

static bool fail_unknown_option(const char *typed, option_set allowed, struct error *error)
{
    struct suggestion nearest = {.typed = typed};

    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        const char *name = OPTIONS[id].name;

        if ((allowed & OPTION_BIT(id)) == 0)
            continue;
        /* By distance alone, --password is no nearer to --password-stdin than to --version. */
        if (slice_starts_with(sipauth_text(name), sipauth_text(typed))) {
            nearest.best = name;
            break;
        }
        suggestion_offer(&nearest, name);
    }
    return fail(error, "unknown option %s; did you mean %s?", typed, nearest.best);
}

static option_set allowed_options(const struct command *command)
{
    return command == NULL ? ~(option_set)0 : command->options | COMMON_OPTIONS;
}

static bool check_option(const struct call *call, enum option_id id, const char *value,
                         struct error *error)
{
    const struct command_option *option = &OPTIONS[id];

    if ((allowed_options(call->command) & OPTION_BIT(id)) == 0)
        return fail(error, "%s does not apply to this command", option->name);
    for (enum option_id other = 0; other < OPTION_COUNT; other++) {
        if (call_has(call, other) && (option->excludes & OPTION_BIT(other)) != 0)
            return fail(error, "give %s or %s, not both", OPTIONS[other].name, option->name);
    }
    return option->check == NULL || option->check(value, error) ||
           fail(error, "%s: %s", option->name, error->text);
}

static bool take_operand(struct call *call, const char *const *words, struct error *error)
{
    const struct operand *operand = call->command->operand;

    if (operand == NULL)
        return words[0] == NULL || fail(error, "this command takes no operand");
    if (words[0] == NULL)
        return operand->is_optional || fail(error, "%s is missing", operand->name);
    if (words[1] != NULL)
        return fail(error, "this command takes only one operand, %s", operand->name);
    call->operand = words[0];
    return operand->check == NULL || operand->check(call->operand, error);
}

bool call_parse(struct call *call, char *const *arguments, struct error *error)
{
    struct parser parser = {.call = call, .rest = arguments};

    *call = (struct call){0};
    bool taken = take_arguments(&parser, error);
    const char *const *words = find_command(call, parser.words);
    if (!taken)
        return false;
    if (parser.unknown_option[0] != '\0')
        return fail_unknown_option(parser.unknown_option, allowed_options(call->command), error);
    if (call->command == NULL)
        return fail_unknown_command(call->group, words[0], error);
    for (size_t i = 0; i < call->given_count; i++) {
        if (!check_option(call, call->given[i].id, call->given[i].value, error))
            return false;
    }
    return take_operand(call, words, error) &&
           (call->command->check == NULL || call->command->check(call, error));
}

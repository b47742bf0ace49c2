#include "ctl/help.h"

#include <stdio.h>

enum { TERM_WIDTH = 20, TERM_SIZE = 64 };

/* Either part may be NULL. Returns `text`. */
static const char *joined(const char *first, const char *separator, const char *second,
                          char text[TERM_SIZE])
{
    struct writer out = {.data = text, .capacity = TERM_SIZE - 1};

    write_slice(&out, sipauth_text(first));
    if (first != NULL && second != NULL)
        write_string(&out, separator);
    write_slice(&out, sipauth_text(second));
    text[out.len] = '\0';
    return text;
}

void help_print_row(const char *term, const char *meaning)
{
    printf("  %-*s %s\n", TERM_WIDTH, term, meaning);
}

static void print_options(option_set options)
{
    char names[TERM_SIZE];
    char term[TERM_SIZE];

    puts("\nOptions:");
    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        const struct command_option *option = &OPTIONS[id];

        if ((options & OPTION_BIT(id)) == 0)
            continue;
        joined(option->short_name, ", ", option->name, names);
        printf("  %-*s %s%s\n", TERM_WIDTH, joined(names, " ", option->value_name, term),
               option->help, option->repeats ? " (repeatable)" : "");
    }
}

static void print_command(const struct command *command)
{
    const struct operand *operand = command->operand;
    char name[TERM_SIZE];

    printf("Usage: sipauthctl %s [OPTION]...", joined(command->group, " ", command->name, name));
    if (operand != NULL)
        printf(operand->is_optional ? " [%s]" : " %s", operand->name);
    printf("\n\n%s.\n", command->summary);
    if (command->details != NULL)
        puts(command->details);
    print_options(command->options | COMMON_OPTIONS);
    if (command->print_more_help != NULL)
        command->print_more_help();
}

static void print_overview(const char *group)
{
    char name[TERM_SIZE];

    puts("Usage: sipauthctl COMMAND [OPTION]... [OPERAND]\n\nCommands:");
    for (const struct command *each = COMMANDS; each->name != NULL; each++) {
        if (group == NULL || command_is_in(each, group))
            help_print_row(joined(each->group, " ", each->name, name), each->summary);
    }
    print_options(COMMON_OPTIONS);
    puts("\nEach command has its own --help.\n"
         "The exit status is 0 for done, 1 for failed and 2 for a wrong call.");
}

void help_print(const struct call *call)
{
    if (call->command != NULL)
        print_command(call->command);
    else
        print_overview(call->group);
}

void help_print_hint(const struct call *call)
{
    char name[TERM_SIZE];

    joined(call->group, " ", call->command != NULL ? call->command->name : NULL, name);
    fprintf(stderr, "See: sipauthctl %s%s--help\n", name, name[0] != '\0' ? " " : "");
}

#include <stdio.h>
#include <sys/resource.h>

#include "ctl/arguments.h"
#include "ctl/help.h"
#include "ctl/output.h"
#include "ctl/owner.h"

enum exit_status { STATUS_DONE, STATUS_FAILED, STATUS_WRONG_CALL };

static bool run_command(const struct call *call, struct error *error)
{
    if (call->command->is_standalone != NULL && call->command->is_standalone(call))
        return call->command->run(call, NULL, error);
    const char *path = call_value(call, OPTION_CONFIG);
    struct config *config = configuration_load(path != NULL ? path : DEFAULT_CONFIG_PATH, error);

    if (config == NULL)
        return path == NULL && fail(error, "%s (-c FILE names another config)", error->text);
    const struct operand *operand = call->command->operand;
    bool done = owner_become(config->state_dir.ptr, operand != NULL && operand->is_file, error) &&
                call->command->run(call, config, error);
    owner_leave();
    configuration_free(config);
    return done;
}

static enum exit_status run_call(struct call *call, char *const *arguments, struct error *error)
{
    bool is_right = call_parse(call, arguments, error);

    if (call_has(call, OPTION_HELP))
        help_print(call);
    else if (call_has(call, OPTION_VERSION))
        puts("sipauthctl " SIPAUTH_VERSION);
    else if (!is_right)
        return STATUS_WRONG_CALL;
    else if (!run_command(call, error))
        return STATUS_FAILED;
    return output_flush(error) ? STATUS_DONE : STATUS_FAILED;
}

int main(int argc, char **argv)
{
    struct call call;
    struct error error;

    /* A core file would hold passwords. */
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    enum exit_status status = run_call(&call, argc > 0 ? argv + 1 : argv, &error);
    if (status != STATUS_DONE)
        print_failure(&error);
    if (status == STATUS_WRONG_CALL)
        help_print_hint(&call);
    return (int)status;
}

/* The table of commands. */
#include "ctl/command.h"

#include "ctl/algorithm_report.h"
#include "ctl/backup/archive.h"
#include "ctl/bindings.h"
#include "ctl/calls.h"
#include "ctl/cluster.h"
#include "ctl/derive.h"
#include "ctl/export.h"
#include "ctl/import/formats.h"
#include "ctl/import/import.h"
#include "ctl/inquiry.h"
#include "ctl/pbx.h"
#include "ctl/probe/probe.h"
#include "ctl/service.h"
#include "ctl/user/account_name.h"
#include "ctl/user/change.h"
#include "ctl/user/show.h"

#define SECRET_OPTIONS                                                                             \
    (OPTION_BIT(OPTION_PASSWORD_STDIN) | OPTION_BIT(OPTION_HASH_STDIN) |                           \
     OPTION_BIT(OPTION_AKA_STDIN) | OPTION_BIT(OPTION_SCHEME))
#define SETTING_OPTIONS                                                                            \
    (OPTION_BIT(OPTION_ALGORITHMS) | OPTION_BIT(OPTION_ALIAS) | OPTION_BIT(OPTION_MAX_CALLS) |     \
     OPTION_BIT(OPTION_NETWORKS) | OPTION_BIT(OPTION_PBX_PASSWORD_STDIN) |                         \
     OPTION_BIT(OPTION_PBX_USER))

static const struct operand ACCOUNT = {.name = "NAME@REALM", .check = account_name_check};
static const struct operand OPTIONAL_ACCOUNT = {
    .name = "NAME@REALM", .check = account_name_check, .is_optional = true};
static const struct operand SUBJECT = {.name = "NAME@REALM|ADDRESS", .check = subject_check};
static const struct operand CALL_ID = {.name = "CALL-ID", .check = call_id_check};
static const struct operand USER_FILE = {.name = "FILE", .is_file = true};
static const struct operand SIP_ADDRESS = {.name = "USER@DOMAIN"};

static bool always(const struct call *call)
{
    (void)call;
    return true;
}

const struct command COMMANDS[] = {
    {
        .group = "user",
        .name = "add",
        .summary = "Add an account",
        .details = "Asks for the password, unless an option says to read standard input.",
        .operand = &ACCOUNT,
        .options = SECRET_OPTIONS | SETTING_OPTIONS,
        .check = user_check_secret_source,
        .run = user_add,
    },
    {
        .group = "user",
        .name = "list",
        .summary = "List accounts",
        .options = OPTION_BIT(OPTION_REALM) | OPTION_BIT(OPTION_JSON),
        .run = user_list,
    },
    {
        .group = "user",
        .name = "show",
        .summary = "Show an account, without its secrets",
        .operand = &ACCOUNT,
        .options = OPTION_BIT(OPTION_JSON),
        .run = user_show,
    },
    {
        .group = "user",
        .name = "set",
        .summary = "Change an account's algorithms, aliases, limits or PBX login",
        .details = "Taking a network away ends the account's bindings.",
        .operand = &ACCOUNT,
        .options =
            SETTING_OPTIONS | OPTION_BIT(OPTION_REMOVE_ALIAS) | OPTION_BIT(OPTION_REMOVE_PBX_LOGIN),
        .check = user_check_set,
        .run = user_set,
    },
    {
        .group = "user",
        .name = "passwd",
        .summary = "Change an account's password",
        .details = "Replaces the phone's hashes. Bindings and calls stay; user kick ends them.",
        .operand = &ACCOUNT,
        .options = SECRET_OPTIONS,
        .check = user_check_secret_source,
        .run = user_passwd,
    },
    {
        .group = "user",
        .name = "kick",
        .summary = "End an account's calls, subscriptions and bindings",
        .details = "Whoever has the password can come back, until user passwd or user disable.",
        .operand = &ACCOUNT,
        .run = user_kick,
    },
    {
        .group = "user",
        .name = "disable",
        .summary = "Refuse an account, and end its calls and bindings",
        .operand = &ACCOUNT,
        .run = user_disable,
    },
    {
        .group = "user",
        .name = "enable",
        .summary = "Let a disabled account in again",
        .operand = &ACCOUNT,
        .run = user_enable,
    },
    {
        .group = "user",
        .name = "unpin",
        .summary = "Let a pinned account use MD5 again",
        .details = "Its next login with a stronger algorithm pins it anew.",
        .operand = &ACCOUNT,
        .run = user_unpin,
    },
    {
        .group = "user",
        .name = "remove",
        .summary = "Remove an account with its aliases, calls and bindings",
        .operand = &ACCOUNT,
        .run = user_remove,
    },
    {
        .name = "bindings",
        .summary = "Show who is registered",
        .details = "An account's name shows its aliases too. An alias shows only itself.",
        .operand = &OPTIONAL_ACCOUNT,
        .options = OPTION_BIT(OPTION_JSON),
        .run = bindings_show,
    },
    {
        .name = "unregister",
        .summary = "Remove the bindings of an address",
        .details = "The phone comes back at its next refresh, unless the account is disabled.",
        .operand = &ACCOUNT,
        .options = OPTION_BIT(OPTION_CONTACT) | OPTION_BIT(OPTION_JSON),
        .run = service_unregister,
    },
    {
        .name = "calls",
        .summary = "Show the calls in progress, or past calls",
        .details =
            "TIME is local, as 2026-12-24 or 2026-12-24T10:00, or how long ago: 30m, 2h, 7d.",
        .operand = &OPTIONAL_ACCOUNT,
        .options = OPTION_BIT(OPTION_HISTORY) | OPTION_BIT(OPTION_SINCE) |
                   OPTION_BIT(OPTION_UNTIL) | OPTION_BIT(OPTION_JSON) | OPTION_BIT(OPTION_CSV),
        .check = calls_check,
        .run = calls_show,
    },
    {
        .name = "hangup",
        .summary = "End a call",
        .details = "The caller chooses the Call-ID, so put it in single quotes, and after --.",
        .operand = &CALL_ID,
        .run = calls_hang_up,
    },
    {
        .name = "why",
        .summary = "Explain the recent attempts of an account or address",
        .operand = &SUBJECT,
        .options = OPTION_BIT(OPTION_JSON),
        .run = inquire_why,
    },
    {
        .name = "trace",
        .summary = "Follow its messages live, with credentials masked",
        .operand = &SUBJECT,
        .options = OPTION_BIT(OPTION_JSON),
        .run = inquire_trace,
    },
    {
        .name = "bans",
        .summary = "List the bans that are in force",
        .options = OPTION_BIT(OPTION_JSON),
        .run = inquire_bans,
    },
    {
        .name = "unban",
        .summary = "Forget the guesses at an account, or from an address",
        .operand = &SUBJECT,
        .options = OPTION_BIT(OPTION_JSON),
        .run = inquire_unban,
    },
    {
        .group = "report",
        .name = "algorithms",
        .summary = "Show which accounts and clients use what, and could drop MD5",
        .options = OPTION_BIT(OPTION_JSON),
        .run = report_algorithms,
    },
    {
        .name = "status",
        .summary = "Show how the running daemon is doing",
        .options = OPTION_BIT(OPTION_JSON),
        .run = service_status,
    },
    {
        .group = "pbx",
        .name = "check",
        .summary = "Try the way to the PBX, and an account's login there",
        .details = "It changes nothing at the PBX. A login that works is no longer held back.",
        .operand = &OPTIONAL_ACCOUNT,
        .options = OPTION_BIT(OPTION_JSON),
        .run = pbx_check,
    },
    {
        .name = "reload",
        .summary = "Have the daemon read its config again",
        .run = service_reload,
    },
    {
        .name = "rotate-secret",
        .summary = "Replace the nonce secret, without refusing anyone",
        .run = service_rotate_secret,
    },
    {
        .name = "backup",
        .summary = "Write accounts, bindings and secrets to one file",
        .details = "The daemon may be running. A FILE of - is standard output.",
        .operand = &USER_FILE,
        .run = backup_write,
    },
    {
        .name = "restore",
        .summary = "Replace the state with a backup",
        .details = "The daemon must be stopped. A FILE of - is standard input.",
        .operand = &USER_FILE,
        .run = backup_restore,
    },
    {
        .name = "import",
        .summary = "Add the accounts in a file",
        .details =
            "Adds all of them or none. A FILE of - is standard input. --realm is for entries\n"
            "that name no realm, and is needed only if the config has several.",
        .print_more_help = import_print_formats,
        .operand = &USER_FILE,
        .options = OPTION_BIT(OPTION_FORMAT) | OPTION_BIT(OPTION_ENCODING) |
                   OPTION_BIT(OPTION_ASSUME) | OPTION_BIT(OPTION_UPDATE) | OPTION_BIT(OPTION_SYNC) |
                   OPTION_BIT(OPTION_SOURCE) | OPTION_BIT(OPTION_SKIP_INVALID) |
                   OPTION_BIT(OPTION_REALM) | OPTION_BIT(OPTION_DRY_RUN) | OPTION_BIT(OPTION_JSON),
        .check = import_check,
        .run = import_accounts,
    },
    {
        .name = "export",
        .summary = "Write the accounts, with their hashes, as CSV for import",
        .details = "Only you can read the file. A FILE of - is standard output.",
        .operand = &USER_FILE,
        .options = OPTION_BIT(OPTION_SIM_KEYS) | OPTION_BIT(OPTION_REALM),
        .run = export_accounts,
    },
    {
        .group = "cluster",
        .name = "copy",
        .summary = "Copy this single node's data into the cluster",
        .details = "Its daemon must be stopped. The files stay as they are.",
        .options = OPTION_BIT(OPTION_JSON),
        .run = cluster_take_files,
    },
    {
        .group = "cluster",
        .name = "restore",
        .summary = "Give Redis back the accounts that it has lost",
        .details = "Uses this node's copy, and does nothing unless that is newer.",
        .run = cluster_take_remembered,
    },
    {
        .name = "derive",
        .summary = "Turn a password into the A3 to type into an ordinary phone",
        .details =
            "Takes the account's scheme and salt, and fails if the password is not its own.\n"
            "With --scheme and --param it needs neither an account nor a config.",
        .operand = &OPTIONAL_ACCOUNT,
        .options = OPTION_BIT(OPTION_PASSWORD_STDIN) | OPTION_BIT(OPTION_SCHEME) |
                   OPTION_BIT(OPTION_PARAM) | OPTION_BIT(OPTION_JSON),
        .check = derive_check,
        .is_standalone = derive_is_standalone,
        .run = derive_show,
    },
    {
        .name = "probe",
        .summary = "Register with any SIP server, and show each step",
        .details = "Removes its own binding afterwards, and reads no config. With --realm it\n"
                   "answers only that realm's challenges.",
        .operand = &SIP_ADDRESS,
        .options = OPTION_BIT(OPTION_PASSWORD_STDIN) | OPTION_BIT(OPTION_AKA_STDIN) |
                   OPTION_BIT(OPTION_SERVER) | OPTION_BIT(OPTION_CA_FILE) |
                   OPTION_BIT(OPTION_LOGIN) | OPTION_BIT(OPTION_ALGORITHMS) |
                   OPTION_BIT(OPTION_REALM) | OPTION_BIT(OPTION_AUTH_INT) |
                   OPTION_BIT(OPTION_ALLOW_DES) | OPTION_BIT(OPTION_TIMEOUT) |
                   OPTION_BIT(OPTION_SHOW_SECRETS) | OPTION_BIT(OPTION_JSON),
        .check = probe_check,
        .is_standalone = always,
        .run = probe_run,
    },
    {0},
};

bool command_is_in(const struct command *command, const char *group)
{
    return slice_equal(sipauth_text(command->group), sipauth_text(group));
}

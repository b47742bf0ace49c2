#include "ctl/command.h"

#include "ctl/account_edit.h"
#include "ctl/account_name.h"
#include "ctl/account_secret.h"
#include "ctl/algorithm_report.h"
#include "ctl/backup.h"
#include "ctl/bindings.h"
#include "ctl/cluster.h"
#include "ctl/derive.h"
#include "ctl/export.h"
#include "ctl/import/formats.h"
#include "ctl/import/import.h"
#include "ctl/inquiry.h"
#include "ctl/probe/probe.h"
#include "ctl/service.h"
#include "ctl/user_change.h"
#include "ctl/user_show.h"

const struct command_option OPTIONS[OPTION_COUNT] = {
    [OPTION_PASSWORD_STDIN] =
        {
            .name = "--password-stdin",
            .help = "Read the password from standard input",
        },
    [OPTION_HASH_STDIN] =
        {
            .name = "--hash-stdin",
            .help = "Read a stored hash: {SSHA}..., $6$... or MD5:HEX",
            .excludes = OPTION_BIT(OPTION_PASSWORD_STDIN),
        },
    [OPTION_AKA_STDIN] =
        {
            .name = "--aka-stdin",
            .help = "Read k=HEX op=HEX|opc=HEX [amf=HEX] [sqn=DECIMAL]",
            .excludes = OPTION_BIT(OPTION_PASSWORD_STDIN) | OPTION_BIT(OPTION_HASH_STDIN),
        },
    [OPTION_SCHEME] =
        {
            .name = "--scheme",
            .value_name = "SCHEME",
            .help = "A password scheme, such as ssha256 or crypt-yescrypt",
            .check = scheme_check,
            .excludes = OPTION_BIT(OPTION_HASH_STDIN) | OPTION_BIT(OPTION_AKA_STDIN),
        },
    [OPTION_PARAM] =
        {
            .name = "--param",
            .value_name = "PARAM",
            .help = "The scheme's salt or setting, as in pwd-param",
        },
    [OPTION_SERVER] =
        {
            .name = "--server",
            .value_name = "SERVER",
            .help = "[udp:|tcp:|tls:]HOST[:PORT], if it is not udp:DOMAIN:5060",
            .check = probe_server_check,
        },
    [OPTION_CA_FILE] =
        {
            .name = "--ca-file",
            .value_name = "FILE",
            .help = "Trust these PEM certificates for tls:, not the system's",
        },
    [OPTION_LOGIN] =
        {
            .name = "--login",
            .value_name = "NAME",
            .help = "The name to log in with, if it is not USER",
        },
    [OPTION_ALGORITHMS] =
        {
            .name = "--algorithms",
            .value_name = "A,B",
            .help = "Allow only these; \"default\" is all that the realm offers",
            .check = algorithms_check,
        },
    [OPTION_ALIAS] =
        {
            .name = "--alias",
            .value_name = "USER",
            .help = "Let the account use this address too",
            .check = alias_check,
            .repeats = true,
        },
    [OPTION_REMOVE_ALIAS] =
        {
            .name = "--remove-alias",
            .value_name = "USER",
            .help = "Take an alias away",
            .repeats = true,
        },
    [OPTION_CONTACT] = {.name = "--contact",
                        .value_name = "URI",
                        .help = "Only the binding with this Contact"},
    [OPTION_FORMAT] =
        {
            .name = "--format",
            .value_name = "FORMAT",
            .help = "The file's format, if it is not recognised",
            .check = import_format_check,
        },
    [OPTION_ENCODING] = {.name = "--encoding",
                         .value_name = "NAME",
                         .help = "The file's encoding, such as WINDOWS-1252"},
    [OPTION_ASSUME] = {.name = "--assume",
                       .value_name = "WORD",
                       .help = "Settle what an error calls ambiguous",
                       .repeats = true},
    [OPTION_UPDATE] = {.name = "--update", .help = "Change existing accounts too"},
    [OPTION_SYNC] = {.name = "--sync",
                     .help = "Update, and remove accounts that have left this source"},
    [OPTION_SOURCE] = {.name = "--source",
                       .value_name = "NAME",
                       .help = "Know the source by NAME, and not by the file's path"},
    [OPTION_SKIP_INVALID] = {.name = "--skip-invalid",
                             .help = "Warn of invalid entries, and take the rest"},
    [OPTION_SIM_KEYS] = {.name = "--sim-keys", .help = "Include the keys of SIMs"},
    [OPTION_REALM] = {.name = "--realm", .value_name = "REALM", .help = "The realm to work on"},
    [OPTION_AUTH_INT] = {.name = "--auth-int", .help = "Prefer qop=auth-int"},
    [OPTION_ALLOW_DES] =
        {
            .name = "--allow-des",
            .help = "Answer crypt-des though the password is over 8 bytes",
        },
    [OPTION_TIMEOUT] =
        {
            .name = "--timeout",
            .value_name = "SECONDS",
            .help = "How long to wait for each response; 32 by default",
            .check = probe_timeout_check,
        },
    [OPTION_SHOW_SECRETS] = {.name = "--show-secrets", .help = "Show H(A1), A3 and RES too"},
    [OPTION_DRY_RUN] = {.name = "--dry-run", .help = "List what would be done, and change nothing"},
    [OPTION_JSON] = {.name = "--json", .help = "Print JSON"},
    [OPTION_CONFIG] =
        {
            .name = "--config",
            .short_name = "-c",
            .value_name = "FILE",
            .help = "Read FILE, not " DEFAULT_CONFIG_PATH,
        },
    [OPTION_HELP] = {.name = "--help", .short_name = "-h", .help = "Show this help"},
    [OPTION_VERSION] = {.name = "--version", .help = "Show the version"},
};

#define SECRET_OPTIONS                                                                             \
    (OPTION_BIT(OPTION_PASSWORD_STDIN) | OPTION_BIT(OPTION_HASH_STDIN) |                           \
     OPTION_BIT(OPTION_AKA_STDIN) | OPTION_BIT(OPTION_SCHEME))

static const struct operand ACCOUNT = {.name = "NAME@REALM", .check = account_name_check};
static const struct operand OPTIONAL_ACCOUNT = {
    .name = "NAME@REALM", .check = account_name_check, .is_optional = true};
static const struct operand SUBJECT = {.name = "NAME@REALM|ADDRESS", .check = subject_check};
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
        .options = SECRET_OPTIONS | OPTION_BIT(OPTION_ALGORITHMS) | OPTION_BIT(OPTION_ALIAS),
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
        .summary = "Change an account's algorithms or aliases",
        .operand = &ACCOUNT,
        .options = OPTION_BIT(OPTION_ALGORITHMS) | OPTION_BIT(OPTION_ALIAS) |
                   OPTION_BIT(OPTION_REMOVE_ALIAS),
        .check = user_check_set,
        .run = user_set,
    },
    {
        .group = "user",
        .name = "passwd",
        .summary = "Change an account's password",
        .details = "Replaces every stored hash. Bindings stay until they expire.",
        .operand = &ACCOUNT,
        .options = SECRET_OPTIONS,
        .check = user_check_secret_source,
        .run = user_passwd,
    },
    {
        .group = "user",
        .name = "disable",
        .summary = "Refuse an account, and drop its bindings",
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
        .summary = "Remove an account with its aliases and bindings",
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

/* The table of options. */
#include "ctl/command.h"

#include "ctl/import/formats.h"
#include "ctl/probe/probe.h"
#include "ctl/time_option.h"
#include "ctl/user/account_edit.h"
#include "ctl/user/account_secret.h"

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
    [OPTION_MAX_CALLS] =
        {
            .name = "--max-calls",
            .value_name = "N",
            .help = "Calls at once; \"default\" is calls.max_per_account",
            .check = max_calls_check,
        },
    [OPTION_NETWORKS] =
        {
            .name = "--networks",
            .value_name = "CIDR,...",
            .help = "Let it log in only from these, or from \"any\"",
            .check = networks_check,
        },
    [OPTION_PBX_PASSWORD_STDIN] =
        {
            .name = "--pbx-password-stdin",
            .help = "Read its password at the PBX, after the phone's",
        },
    [OPTION_PBX_USER] =
        {
            .name = "--pbx-user",
            .value_name = "NAME",
            .help = "Its name at the PBX, if that is not the account's",
            .check = pbx_user_check,
        },
    [OPTION_REMOVE_PBX_LOGIN] =
        {
            .name = "--remove-pbx-login",
            .help = "Take its login for the PBX away",
            .excludes = OPTION_BIT(OPTION_PBX_PASSWORD_STDIN),
        },
    [OPTION_CONTACT] = {.name = "--contact",
                        .value_name = "URI",
                        .help = "Only the binding with this Contact"},
    [OPTION_HISTORY] = {.name = "--history", .help = "Show the calls that have ended"},
    [OPTION_SINCE] =
        {
            .name = "--since",
            .value_name = "TIME",
            .help = "Only those that started at TIME or later",
            .check = time_check,
        },
    [OPTION_UNTIL] =
        {
            .name = "--until",
            .value_name = "TIME",
            .help = "Only those that started before TIME, or by that day's end",
            .check = time_check,
        },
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
    [OPTION_CSV] = {.name = "--csv", .help = "Print CSV", .excludes = OPTION_BIT(OPTION_JSON)},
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

/* sipauthd's command line. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "daemon.h"

enum { EXIT_USAGE = 2 };

static const char USAGE[] =
    "Usage: sipauthd [-c FILE] [--check]\n"
    "\n"
    "A SIP registrar and authenticating proxy. It stays in the foreground and logs to\n"
    "standard error. sipauthctl manages its accounts.\n"
    "\n"
    "  -c, --config FILE  the configuration (default: " DEFAULT_CONFIG_PATH ")\n"
    "      --check        check the configuration and exit\n"
    "  -h, --help         show this help\n"
    "      --version      show the version\n";

static int run(const char *path, bool check_only)
{
    struct error error;
    struct config *config = configuration_load(path, &error);
    bool succeeded = config != NULL &&
                     (check_only ? daemon_check(config, &error) : daemon_run(config, path, &error));

    configuration_free(config);
    if (!succeeded)
        fprintf(stderr, "sipauthd: %s\n", error.text);
    else if (check_only)
        printf("%s is valid\n", path);
    return succeeded ? EXIT_SUCCESS : EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    static const struct option OPTIONS[] = {
        {"config", required_argument, NULL, 'c'},
        {"check", no_argument, NULL, 'k'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'v'},
        {0},
    };
    const char *path = DEFAULT_CONFIG_PATH;
    bool check_only = false;
    int option;

    while ((option = getopt_long(argc, argv, "c:h", OPTIONS, NULL)) != -1) {
        switch (option) {
        case 'c':
            path = optarg;
            break;
        case 'k':
            check_only = true;
            break;
        case 'h':
            fputs(USAGE, stdout);
            return EXIT_SUCCESS;
        case 'v':
            puts("sipauthd " SIPAUTH_VERSION);
            return EXIT_SUCCESS;
        default:
            fputs(USAGE, stderr);
            return EXIT_USAGE;
        }
    }
    if (optind < argc) {
        fprintf(stderr, "sipauthd: unexpected argument %s\n%s", argv[optind], USAGE);
        return EXIT_USAGE;
    }
    return run(path, check_only);
}

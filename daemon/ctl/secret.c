#include "ctl/secret.h"

#include <errno.h>
#include <openssl/crypto.h>
#include <signal.h>
#include <stdio.h>
#include <termios.h>
#include <unistd.h>

enum extent { ONE_LINE, ALL_LINES };

static const int FATAL_SIGNALS[] = {SIGHUP, SIGINT, SIGQUIT, SIGPIPE, SIGALRM, SIGTERM};

/* Not a local, because the signal handler needs it. */
static struct termios saved_terminal;

slice secret_text(const struct secret *secret)
{
    return (slice){secret->bytes, secret->len};
}

void secret_wipe(struct secret *secret)
{
    OPENSSL_cleanse(secret, sizeof(*secret));
}

static bool ends_with(const struct secret *secret, char c)
{
    return secret->len > 0 && secret->bytes[secret->len - 1] == c;
}

static void drop_line_end(struct secret *secret)
{
    if (ends_with(secret, '\n')) {
        secret->len--;
        if (ends_with(secret, '\r'))
            secret->len--;
    }
}

static bool read_input(struct secret *secret, enum extent extent, struct error *error)
{
    secret->len = 0;
    while (secret->len < sizeof(secret->bytes) &&
           !(extent == ONE_LINE && ends_with(secret, '\n'))) {
        ssize_t count =
            read(STDIN_FILENO, secret->bytes + secret->len, sizeof(secret->bytes) - secret->len);

        if (count == 0)
            break;
        if (count > 0)
            secret->len += (size_t)count;
        else if (errno != EINTR)
            return fail(error, "cannot read standard input: %s", strerror(errno));
    }
    drop_line_end(secret);
    return secret->len <= SECRET_MAX ||
           fail(error, "the input is longer than %d bytes", SECRET_MAX);
}

/* Flushing keeps the rest of a half-typed or overlong secret from reaching the shell. */
static void restore_terminal(void)
{
    tcsetattr(STDIN_FILENO, TCSAFLUSH, &saved_terminal);
}

static void restore_terminal_and_die(int number)
{
    restore_terminal();
    raise(number);
}

static void catch_fatal_signals(struct sigaction previous[COUNT_OF(FATAL_SIGNALS)])
{
    struct sigaction action = {.sa_handler = restore_terminal_and_die,
                               .sa_flags = (int)SA_RESETHAND};

    sigemptyset(&action.sa_mask);
    for (size_t i = 0; i < COUNT_OF(FATAL_SIGNALS); i++) {
        sigaction(FATAL_SIGNALS[i], NULL, &previous[i]);
        if (previous[i].sa_handler != SIG_IGN)
            sigaction(FATAL_SIGNALS[i], &action, NULL);
    }
}

static bool hide_typing(struct error *error)
{
    struct termios hidden = saved_terminal;

    hidden.c_lflag &= ~(tcflag_t)(ECHO | ECHONL);
    /* After Ctrl-Z and fg, the shell would hand the terminal back with echo on. */
    hidden.c_cc[VSUSP] = _POSIX_VDISABLE;
    return tcsetattr(STDIN_FILENO, TCSAFLUSH, &hidden) == 0 ||
           fail(error, "cannot turn the terminal's echo off: %s", strerror(errno));
}

static bool ask(struct secret *secret, const char *prompt, enum extent extent, struct error *error)
{
    struct sigaction previous[COUNT_OF(FATAL_SIGNALS)];

    if (tcgetattr(STDIN_FILENO, &saved_terminal) != 0)
        return fail(error, "cannot read the terminal's settings: %s", strerror(errno));
    catch_fatal_signals(previous);
    bool answered = hide_typing(error);
    if (answered) {
        fputs(prompt, stderr);
        answered = read_input(secret, extent, error);
        restore_terminal();
        fputc('\n', stderr);
    }
    for (size_t i = 0; i < COUNT_OF(FATAL_SIGNALS); i++)
        sigaction(FATAL_SIGNALS[i], &previous[i], NULL);
    return answered;
}

static bool confirm(const struct secret *secret, struct error *error)
{
    struct secret again;
    bool confirmed = ask(&again, "Password again: ", ONE_LINE, error);

    if (confirmed && !slice_equal(secret_text(secret), secret_text(&again)))
        confirmed = fail(error, "the passwords differ");
    secret_wipe(&again);
    return confirmed;
}

bool secret_read_password(struct secret *secret, struct error *error)
{
    if (!isatty(STDIN_FILENO))
        return read_input(secret, ALL_LINES, error);
    return ask(secret, "Password: ", ONE_LINE, error) &&
           (secret->len == 0 || confirm(secret, error));
}

bool secret_check_password(slice password, struct error *error)
{
    if (password.len == 0)
        return fail(error, "the password is empty");
    if (password.len > SECRET_MAX)
        return fail(error, "the password is longer than %d bytes", SECRET_MAX);
    if (slice_contains(password, '\0'))
        return fail(error, "the password has a zero byte; is it in UTF-16?");
    if (slice_contains(password, '\n') || slice_contains(password, '\r'))
        return fail(error, "the password is more than one line");
    return true;
}

bool secret_read_known_password(struct secret *secret, struct error *error)
{
    bool is_read = isatty(STDIN_FILENO) ? ask(secret, "Password: ", ONE_LINE, error)
                                        : read_input(secret, ALL_LINES, error);

    return is_read && secret_check_password(secret_text(secret), error);
}

bool secret_read_lines(struct secret *secret, const char *prompt, struct error *error)
{
    if (!isatty(STDIN_FILENO))
        return read_input(secret, ALL_LINES, error);
    return ask(secret, prompt, ALL_LINES, error);
}

bool secret_read_pbx_password(struct secret *secret, struct secret *first, struct error *error)
{
    if (isatty(STDIN_FILENO))
        return ask(secret, "Password at the PBX: ", ONE_LINE, error);
    if (first == NULL)
        return read_input(secret, ALL_LINES, error);
    size_t total = first->len;
    while (first->len > 0 && !ends_with(first, '\n'))
        first->len--;
    if (first->len == 0)
        return fail(error, "give two lines: the phone's secret, and then the password at the PBX");
    secret->len = total - first->len;
    memcpy(secret->bytes, first->bytes + first->len, secret->len);
    drop_line_end(first);
    return true;
}

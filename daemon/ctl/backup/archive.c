#include "ctl/backup/archive.h"

#include <archive.h>
#include <archive_entry.h>
#include <errno.h>
#include <fcntl.h>
#include <openssl/crypto.h>
#include <signal.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ctl/backup/backup.h"
#include "ctl/backup/restore.h"
#include "ctl/backup/staging.h"
#include "ctl/output.h"
#include "ctl/user_file.h"
#include "store/accounts.h"
#include "store/state_dir.h"

enum { BLOCK_SIZE = 65536 };

static bool fail_in(struct archive *archive, const char *path, struct error *error)
{
    const char *text = archive_error_string(archive);

    /* For a failed write, libarchive's own text is only "Write error". */
    if (archive_errno(archive) == ENOSPC || archive_errno(archive) == EDQUOT ||
        archive_errno(archive) == EFBIG || archive_errno(archive) == EIO ||
        archive_errno(archive) == EPIPE)
        text = strerror(archive_errno(archive));
    return fail(error, "%s: %s", path, text != NULL ? text : "it is cut short");
}

static bool pack_data(struct archive *archive, int fd, off_t size)
{
    char block[BLOCK_SIZE];
    ssize_t count;

    while ((count = read(fd, block, sizeof(block))) > 0 &&
           archive_write_data(archive, block, (size_t)count) == count)
        size -= count;
    if (count < 0)
        archive_set_error(archive, errno, "%s", strerror(errno));
    OPENSSL_cleanse(block, sizeof(block));
    return size == 0;
}

/* A secret that has not been made yet is left out. */
static bool pack_file(struct archive *archive, const char *staging, size_t index,
                      const char *destination, struct error *error)
{
    bool is_secret = index >= BACKUP_FIRST_SECRET && index < BACKUP_FIRST_DATABASE;
    const char *name = BACKUP_FILES[index];
    char path[PATH_MAX];
    struct stat status;

    if (!state_path(staging, name, path, error))
        return false;
    int fd = open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return (errno == ENOENT && is_secret) || fail(error, "%s: %s", path, strerror(errno));
    struct archive_entry *entry = archive_entry_new();
    bool is_packed =
        (entry != NULL && fstat(fd, &status) == 0) || fail(error, "%s: %s", path, strerror(errno));
    if (is_packed) {
        archive_entry_set_pathname(entry, name);
        archive_entry_set_mode(entry, AE_IFREG | 0600);
        archive_entry_set_size(entry, status.st_size);
        archive_entry_set_mtime(entry, status.st_mtime, 0);
        is_packed = (archive_write_header(archive, entry) == ARCHIVE_OK &&
                     pack_data(archive, fd, status.st_size)) ||
                    fail_in(archive, destination, error);
    }
    archive_entry_free(entry);
    close(fd);
    return is_packed;
}

static bool pack(const char *staging, const struct private_file *file, struct error *error)
{
    struct archive *archive = archive_write_new();

    if (archive == NULL)
        return fail(error, "out of memory");
    bool is_packed = (archive_write_set_format_pax_restricted(archive) == ARCHIVE_OK &&
                      archive_write_open_fd(archive, file->fd) == ARCHIVE_OK) ||
                     fail_in(archive, file->path, error);
    for (size_t i = 0; is_packed && BACKUP_FILES[i] != NULL; i++)
        is_packed = pack_file(archive, staging, i, file->path, error);
    is_packed = is_packed &&
                (archive_write_close(archive) == ARCHIVE_OK || fail_in(archive, file->path, error));
    archive_write_free(archive);
    return is_packed;
}

static bool check_single_node(const struct config *config, struct error *error)
{
    return !config_is_cluster(config) ||
           fail(error,
                "a cluster's data is in Redis: back that up, or use export --sim-keys and import");
}

bool backup_write(const struct call *call, const struct config *config, struct error *error)
{
    const char *state_dir = config->state_dir.ptr;
    struct private_file file;
    struct backup_staging staging;

    /* A reader that goes away is not to leave the staging directory behind. */
    signal(SIGPIPE, SIG_IGN);
    if (!check_single_node(config, error) || !accounts_check_present(config, error) ||
        !private_file_begin(&file, call->operand, error))
        return false;
    bool is_whole = backup_staging_new(&staging, state_dir, error);
    if (is_whole) {
        is_whole = backup_take(state_dir, staging.path, error) && pack(staging.path, &file, error);
        backup_staging_remove(&staging);
    }
    return private_file_end(&file, is_whole, error);
}

/* Only our own names are ever made, whatever the archive says. */
static bool unpack_file(struct archive *archive, struct archive_entry *entry, const char *staging,
                        const char *source, struct error *error)
{
    const char *const *name = BACKUP_FILES;
    char path[PATH_MAX];

    while (*name != NULL &&
           !slice_equal(sipauth_text(*name), sipauth_text(archive_entry_pathname(entry))))
        name++;
    if (*name == NULL || archive_entry_filetype(entry) != AE_IFREG)
        return fail(error, "%s is not a backup of sipauthd, or is from a newer version", source);
    if (!state_path(staging, *name, path, error))
        return false;
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return fail(error, "%s: %s", path, strerror(errno));
    bool is_unpacked =
        (archive_read_data_into_fd(archive, fd) == ARCHIVE_OK || fail_in(archive, source, error)) &&
        (fsync(fd) == 0 || fail(error, "%s: %s", path, strerror(errno)));
    close(fd);
    return is_unpacked;
}

static bool unpack(int fd, const char *source, const char *staging, struct error *error)
{
    struct archive *archive = archive_read_new();
    struct archive_entry *entry;
    int status = ARCHIVE_FATAL;
    bool is_unpacked = true;

    if (archive == NULL)
        return fail(error, "out of memory");
    if (archive_read_support_format_tar(archive) == ARCHIVE_OK &&
        archive_read_open_fd(archive, fd, BLOCK_SIZE) == ARCHIVE_OK) {
        while (is_unpacked && (status = archive_read_next_header(archive, &entry)) == ARCHIVE_OK)
            is_unpacked = unpack_file(archive, entry, staging, source, error);
    }
    is_unpacked = is_unpacked && (status == ARCHIVE_EOF || fail_in(archive, source, error));
    archive_read_free(archive);
    return is_unpacked;
}

static bool install(const char *state_dir, const char *staging, struct error *error)
{
    struct error warning = {""};

    if (!restore_prepare(state_dir, staging, &warning, error))
        return false;
    /* Now, since a second try may no longer see the damaged file. */
    if (warning.text[0] != '\0')
        print_warning("%s", warning.text);
    return restore_install(state_dir, staging, error);
}

bool backup_restore(const struct call *call, const struct config *config, struct error *error)
{
    const char *state_dir = config->state_dir.ptr;
    struct backup_staging staging;

    if (!check_single_node(config, error))
        return false;
    int lock = state_dir_lock(state_dir, error);
    if (lock < 0)
        return fail(error, "%s; a restore needs the daemon to be stopped", error->text);
    int fd = user_file_open(call->operand, error);
    bool is_restored = fd >= 0 && backup_staging_new(&staging, state_dir, error);
    if (is_restored) {
        is_restored = unpack(fd, call->operand, staging.path, error) &&
                      install(state_dir, staging.path, error);
        backup_staging_remove(&staging);
    }
    if (fd >= 0)
        close(fd);
    close(lock);
    return is_restored;
}

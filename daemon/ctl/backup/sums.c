#include "ctl/backup/sums.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/evp.h>
#include <openssl/sha.h>
#include <unistd.h>

#include "base/file.h"
#include "ctl/backup/staging.h"
#include "store/state_dir.h"
#include "text/writer.h"

enum { BLOCK_SIZE = 65536, SUMS_SIZE_MAX = 1024 };

static bool hash_file(int fd, const char *path, uint8_t *sum, struct error *error)
{
    EVP_MD_CTX *hash = EVP_MD_CTX_new();
    bool is_hashed = hash != NULL && EVP_DigestInit_ex(hash, EVP_sha256(), NULL) == 1;
    char block[BLOCK_SIZE];
    ssize_t count = 0;

    while (is_hashed && (count = read(fd, block, sizeof(block))) > 0)
        is_hashed = EVP_DigestUpdate(hash, block, (size_t)count) == 1;
    is_hashed = count < 0 ? fail(error, "%s: %s", path, strerror(errno))
                          : (is_hashed && EVP_DigestFinal_ex(hash, sum, NULL) == 1) ||
                                fail(error, "%s: OpenSSL cannot hash it", path);
    OPENSSL_cleanse(block, sizeof(block));
    EVP_MD_CTX_free(hash);
    return is_hashed;
}

static bool list_sums(struct writer *out, const char *staging, struct error *error)
{
    uint8_t sum[SHA256_DIGEST_LENGTH];
    char path[PATH_MAX];

    for (const char *const *name = &BACKUP_FILES[BACKUP_FIRST_SECRET]; *name != NULL; name++) {
        if (!state_path(staging, *name, path, error))
            return false;
        int fd = open(path, O_RDONLY | O_CLOEXEC);
        if (fd < 0 && errno == ENOENT)
            continue;
        if (fd < 0)
            return fail(error, "%s: %s", path, strerror(errno));
        bool is_hashed = hash_file(fd, path, sum, error);
        close(fd);
        if (!is_hashed)
            return false;
        write_hex(out, sum, sizeof(sum));
        write_literal(out, "  ");
        write_string(out, *name);
        write_char(out, '\n');
    }
    return true;
}

bool backup_sums_write(const char *staging, struct error *error)
{
    char space[SUMS_SIZE_MAX];
    struct writer sums = WRITER_ON(space);
    char path[PATH_MAX];

    if (!list_sums(&sums, staging, error) ||
        !state_path(staging, BACKUP_FILES[BACKUP_SUMS], path, error))
        return false;
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    return (fd >= 0 && write_and_close(fd, space, sums.len)) ||
           fail(error, "%s: %s", path, strerror(errno));
}

bool backup_sums_check(const char *staging, struct error *error)
{
    char listed[SUMS_SIZE_MAX];
    char space[SUMS_SIZE_MAX];
    struct writer sums = WRITER_ON(space);
    char path[PATH_MAX];

    if (!state_path(staging, BACKUP_FILES[BACKUP_SUMS], path, error))
        return false;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno == ENOENT || fail(error, "%s: %s", path, strerror(errno));
    ssize_t size = read(fd, listed, sizeof(listed));
    bool is_read = size >= 0 || fail(error, "%s: %s", path, strerror(errno));
    close(fd);
    return is_read && list_sums(&sums, staging, error) &&
           (slice_equal((slice){space, sums.len}, (slice){listed, (size_t)size}) ||
            fail(error, "its files do not match its %s. Try another backup",
                 BACKUP_FILES[BACKUP_SUMS]));
}

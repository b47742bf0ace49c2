#include "support.h"

#include <ftw.h>
#include <stdio.h>
#include <sys/stat.h>

struct scratch_item {
    struct scratch_item *next;
    void *memory;
    bool names_directory;
};

static struct scratch_item *scratch_items;

static const char *shown(slice s)
{
    return s.ptr == NULL ? "nothing" : printed("\"%.*s\" (%zu bytes)", (int)s.len, s.ptr, s.len);
}

void check_slice(slice actual, slice expected, const char *file, int line)
{
    bool either_absent = actual.ptr == NULL || expected.ptr == NULL;

    if (either_absent ? actual.ptr == expected.ptr : slice_equal(actual, expected))
        return;
    print_error("got      %s\n", shown(actual));
    print_error("expected %s\n", shown(expected));
    _fail(file, line);
}

bool has_text(slice s, const char *part)
{
    return s.len > 0 && memmem(s.ptr, s.len, part, strlen(part)) != NULL;
}

static char *keep(void *memory)
{
    struct scratch_item *item = malloc(sizeof(*item));

    expect(item != NULL && memory != NULL, "out of memory");
    *item = (struct scratch_item){scratch_items, memory, false};
    scratch_items = item;
    return memory;
}

void *scratch(size_t size)
{
    /* Even an empty block must end where its allocation does. */
    return size > 0 ? keep(calloc(1, size)) : keep(malloc(1)) + 1;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status;
    (void)kind;
    (void)place;
    return remove(path);
}

const struct scratch_item *scratch_mark(void)
{
    return scratch_items;
}

int scratch_release(void **state UNUSED)
{
    return scratch_release_to(NULL);
}

int scratch_release_to(const struct scratch_item *mark)
{
    int result = 0;

    while (scratch_items != mark) {
        struct scratch_item *item = scratch_items;

        if (item->names_directory)
            result |= nftw(item->memory, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
        scratch_items = item->next;
        free(item->memory);
        free(item);
    }
    return result;
}

slice exact_copy(slice s)
{
    char *copy = scratch(s.len);

    if (s.len > 0)
        memcpy(copy, s.ptr, s.len);
    return (slice){copy, s.len};
}

slice exact(const char *string)
{
    return exact_copy(sipauth_text(string));
}

struct writer scratch_writer(size_t capacity)
{
    return (struct writer){.data = scratch(capacity), .capacity = capacity};
}

const char *printed(const char *format, ...)
{
    va_list arguments;
    char *text;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return keep(length < 0 ? NULL : text);
}

const char *repeated(const char *part, size_t count)
{
    struct writer out = scratch_writer(strlen(part) * count + 1);

    while (count-- > 0)
        write_string(&out, part);
    return out.data;
}

const char *scratch_dir(void)
{
    const char *parent = getenv("TMPDIR");
    char *path = (char *)printed("%s/sipauth-unit-XXXXXX", parent != NULL ? parent : P_tmpdir);

    expect(mkdtemp(path) != NULL, "cannot make %s", path);
    scratch_items->names_directory = true;
    return path;
}

slice file_read(const char *path)
{
    FILE *file = fopen(path, "re");
    struct stat status;

    expect(file != NULL && fstat(fileno(file), &status) == 0, "cannot read %s", path);
    char *content = scratch((size_t)status.st_size);
    size_t size = fread(content, 1, (size_t)status.st_size, file);
    fclose(file);
    assert_int_equal(size, status.st_size);
    return (slice){content, size};
}

void file_write(const char *path, slice content)
{
    FILE *file = fopen(path, "we");

    expect(file != NULL, "cannot write %s", path);
    assert_int_equal(fwrite(content.ptr, 1, content.len, file), content.len);
    assert_int_equal(fclose(file), 0);
}

/* Knuth's MMIX generator, whose high bits are the good ones. */
uint32_t random_below(uint64_t *seed, uint32_t bound)
{
    *seed = *seed * UINT64_C(6364136223846793005) + UINT64_C(1442695040888963407);
    return (uint32_t)((*seed >> 32) * bound >> 32);
}

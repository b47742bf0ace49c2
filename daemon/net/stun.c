#include "net/stun.h"

enum {
    BINDING_REQUEST = 0x0001,
    BINDING_SUCCESS = 0x0101,
    MAGIC_COOKIE = 0x2112a442,
    XOR_MAPPED_ADDRESS = 0x0020,
    FIRST_OPTIONAL_ATTRIBUTE = 0x8000,
    COOKIE_AND_ID_SIZE = 16,
};

static bool has_only_optional_attributes(struct reader *in)
{
    while (in->rest.len > 0 && !in->exhausted) {
        if (read_big_endian(in, 2) < FIRST_OPTIONAL_ATTRIBUTE)
            return false;
        read_slice(in, ((size_t)read_big_endian(in, 2) + 3) / 4 * 4);
    }
    return !in->exhausted;
}

bool stun_write_response(struct writer *out, slice request, const struct address *source)
{
    struct reader in = {.rest = request};
    uint64_t type = read_big_endian(&in, 2);
    uint64_t length = read_big_endian(&in, 2);
    slice mask = read_slice(&in, COOKIE_AND_ID_SIZE);
    slice ip = address_ip(source);

    if (in.exhausted || type != BINDING_REQUEST || length != in.rest.len ||
        big_endian_at((const uint8_t *)mask.ptr, 4) != MAGIC_COOKIE ||
        !has_only_optional_attributes(&in))
        return false;
    write_big_endian(out, BINDING_SUCCESS, 2);
    write_big_endian(out, 8 + ip.len, 2);
    write_slice(out, mask);
    write_big_endian(out, XOR_MAPPED_ADDRESS, 2);
    write_big_endian(out, 4 + ip.len, 2);
    write_big_endian(out, source->is_ipv6 ? 2 : 1, 2);
    write_big_endian(out, source->port ^ MAGIC_COOKIE >> 16, 2);
    for (size_t i = 0; i < ip.len; i++)
        write_char(out, (char)(ip.ptr[i] ^ mask.ptr[i]));
    return !out->overflowed;
}

#include "base/random.h"

#include <openssl/crypto.h>
#include <openssl/rand.h>

#include "auth/mac.h"

bool random_system(void *bytes, size_t count)
{
    return RAND_bytes_ex(NULL, bytes, count, 0) == 1;
}

struct mac *random_table_hash(random_source *random)
{
    uint8_t key[MAC_KEY_SIZE];
    struct mac *mac = random(key, sizeof(key)) ? mac_new(MAC_SIPHASH, key) : NULL;

    OPENSSL_cleanse(key, sizeof(key));
    return mac;
}

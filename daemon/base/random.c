#include "base/random.h"

#include <openssl/rand.h>

bool random_system(void *bytes, size_t count)
{
    return RAND_bytes_ex(NULL, bytes, count, 0) == 1;
}

#include "cluster/bus.h"

#include <openssl/evp.h>
#include <stdlib.h>

#include "base/cache.h"
#include "base/log.h"
#include "base/random.h"
#include "text/reader.h"
#include "text/writer.h"

/* Sealed: IV, AES-256-GCM of sender (4), recipient (4), Unix time (4) and message, and the tag. */
enum {
    IV_SIZE = 12,
    TAG_SIZE = 16,
    HEAD_SIZE = 12,
    SEALED_MAX = IV_SIZE + HEAD_SIZE + BUS_MESSAGE_MAX + TAG_SIZE,
    /* Someone who may only listen and publish could send old messages again. */
    AGE_MAX_S = 30,
    SEEN_MAX = 65536,
};

struct bus {
    struct clock *clock;
    struct pubsub *pubsub;
    struct cache *seen; /* the IVs of recent messages */
    bus_listener *listener;
    void *context;
};

/* In place. Opening is false unless the tag is right. */
static bool run_cipher(const struct bus *bus, bool seals, char *sealed, size_t size)
{
    uint8_t *text = (uint8_t *)sealed + IV_SIZE;
    int length = (int)(size - IV_SIZE - TAG_SIZE);
    uint8_t *tag = text + length;
    EVP_CIPHER_CTX *cipher = EVP_CIPHER_CTX_new();
    int written;
    bool is_done =
        cipher != NULL &&
        EVP_CipherInit_ex(cipher, EVP_aes_256_gcm(), NULL, bus->pubsub->key, (uint8_t *)sealed,
                          seals) == 1 &&
        EVP_CipherUpdate(cipher, text, &written, text, length) == 1 &&
        (seals || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_SET_TAG, TAG_SIZE, tag) == 1) &&
        EVP_CipherFinal_ex(cipher, tag, &written) == 1 &&
        (!seals || EVP_CIPHER_CTX_ctrl(cipher, EVP_CTRL_AEAD_GET_TAG, TAG_SIZE, tag) == 1);

    EVP_CIPHER_CTX_free(cipher);
    return is_done;
}

bool bus_send(struct bus *bus, uint32_t node, slice message, bool is_retained)
{
    char space[SEALED_MAX];
    struct writer out = WRITER_ON(space);

    if (!random_system(writer_claim(&out, IV_SIZE), IV_SIZE))
        return false;
    write_big_endian(&out, bus_node(bus), 4);
    write_big_endian(&out, node, 4);
    write_big_endian(&out, clock_unix(bus->clock), 4);
    write_slice(&out, message);
    return writer_claim(&out, TAG_SIZE) != NULL && run_cipher(bus, true, space, out.len) &&
           bus->pubsub->publish(bus->pubsub, node, writer_text(&out), is_retained);
}

static bool is_fresh(const struct bus *bus, const char *iv, uint32_t sent, uint32_t now)
{
    uint64_t key = big_endian_at((const uint8_t *)iv, sizeof(key));

    if ((now > sent ? now - sent : sent - now) > AGE_MAX_S) {
        log_detail(LEVEL_WARNING, "dropped",
                   "a node's message is dated over %d seconds from now; are the clocks in step?",
                   AGE_MAX_S);
        return false;
    }
    if (cache_find(bus->seen, key) != NULL) {
        log_detail(LEVEL_WARNING, "dropped", "a node's message in Redis was sent again");
        return false;
    }
    cache_keep(bus->seen, key, (uint64_t)(sent + AGE_MAX_S + 1 - now) * 1000);
    return true;
}

/* True for an announcement, which is empty, and not for the listener. */
static bool open_message(const struct bus *bus, slice sealed, bool is_retained)
{
    char space[SEALED_MAX];
    uint32_t now = clock_unix(bus->clock);

    if (sealed.len < IV_SIZE + HEAD_SIZE + TAG_SIZE || sealed.len > sizeof(space) ||
        !run_cipher(bus, false, memcpy(space, sealed.ptr, sealed.len), sealed.len)) {
        log_detail(LEVEL_WARNING, "dropped", "a message in Redis is not from one of our nodes");
        return false;
    }
    struct reader in = {.rest = {space + IV_SIZE, sealed.len - IV_SIZE - TAG_SIZE}};
    uint32_t sender = (uint32_t)read_big_endian(&in, 4);
    uint32_t recipient = (uint32_t)read_big_endian(&in, 4);
    uint32_t sent = (uint32_t)read_big_endian(&in, 4);
    uint32_t age = now > sent ? now - sent : 0;
    bool is_for_us = recipient == 0 || recipient == bus_node(bus);
    bool is_taken = is_retained
                        ? recipient == 0
                        : is_for_us && sender != bus_node(bus) && is_fresh(bus, space, sent, now);
    if (is_taken && in.rest.len > 0)
        bus->listener(bus->context, sender, is_retained ? age : 0, in.rest);
    return is_taken && in.rest.len == 0;
}

static bool on_published(void *bus, slice sealed)
{
    return open_message(bus, sealed, false);
}

static void on_retained(void *bus, slice sealed)
{
    open_message(bus, sealed, true);
}

/* Without an announcement, the others would learn of this node only at their next hello. */
static void announce(void *bus)
{
    bus_send(bus, 0, SLICE(""), false);
}

void bus_listen(struct bus *bus, bus_listener *listener, void *context)
{
    struct error error;

    bus->listener = listener;
    bus->context = context;
    bus->pubsub->subscriber = (struct subscriber){on_published, announce, bus};
    if (!bus->pubsub->list(bus->pubsub, on_retained, bus, &error))
        log_detail(LEVEL_ERROR, "store_failed", "earlier bans are not known: %s", error.text);
}

uint32_t bus_node(const struct bus *bus)
{
    return bus->pubsub->node;
}

bool bus_reaches(const struct bus *bus, uint32_t node)
{
    return bus->pubsub->is_alive(bus->pubsub, node);
}

struct bus *bus_new(struct clock *clock, struct pubsub *pubsub)
{
    struct bus *bus = malloc(sizeof(*bus));

    if (bus == NULL)
        return NULL;
    *bus = (struct bus){.clock = clock, .pubsub = pubsub};
    bus->seen = cache_new(clock, random_system, SEEN_MAX, 0);
    if (bus->seen != NULL)
        return bus;
    free(bus);
    return NULL;
}

void bus_free(struct bus *bus)
{
    if (bus != NULL)
        cache_free(bus->seen);
    free(bus);
}

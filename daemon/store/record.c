#include "store/record.h"

#include "text/sized.h"

void write_record_head(struct writer *out, const struct aor *aor)
{
    write_sized(out, aor->realm);
    write_sized(out, aor->user);
    write_big_endian(out, aor->epoch, 8);
}

bool record_parse(slice bytes, struct record *record)
{
    struct reader in = {.rest = bytes};

    record->aor.realm = read_sized(&in);
    record->aor.user = read_sized(&in);
    record->aor.epoch = read_big_endian(&in, 8);
    record->bindings = in.rest;
    return !in.exhausted;
}

void write_binding(struct writer *out, const struct binding *binding)
{
    write_big_endian(out, binding->expires, 4);
    write_big_endian(out, binding->cseq, 4);
    write_packed_flow(out, &binding->flow);
    write_big_endian(out, binding->via_port, 2);
    write_sized(out, binding->uri);
    write_sized(out, binding->params);
    write_sized(out, binding->call_id);
    write_sized(out, binding->path);
    write_sized(out, binding->user_agent);
    write_sized(out, binding->algorithm);
    write_sized(out, SLICE("")); /* room for later fields, which this version skips */
}

static bool read_binding(slice *bindings, struct binding *binding)
{
    struct reader in = {.rest = *bindings};

    binding->expires = (uint32_t)read_big_endian(&in, 4);
    binding->cseq = (uint32_t)read_big_endian(&in, 4);
    bool has_flow = read_packed_flow(&in, &binding->flow);
    binding->via_port = (uint16_t)read_big_endian(&in, 2);
    binding->uri = read_sized(&in);
    binding->params = read_sized(&in);
    binding->call_id = read_sized(&in);
    binding->path = read_sized(&in);
    binding->user_agent = read_sized(&in);
    binding->algorithm = read_sized(&in);
    read_sized(&in);
    *bindings = in.rest;
    return has_flow && !in.exhausted;
}

bool binding_next(slice *bindings, uint32_t now, struct binding *binding)
{
    while (bindings->len > 0 && read_binding(bindings, binding)) {
        if (binding->expires > now)
            return true;
    }
    return false;
}

bool record_is_sound(slice bytes)
{
    struct record record;
    struct binding binding;
    bool sound = record_parse(bytes, &record) && bytes.len <= RECORD_SIZE_MAX;

    while (sound && record.bindings.len > 0)
        sound = read_binding(&record.bindings, &binding);
    return sound;
}

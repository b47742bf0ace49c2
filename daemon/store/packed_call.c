#include "store/packed_call.h"

#include "text/sized.h"

void write_packed_call(struct writer *out, const struct call_record *record)
{
    const slice texts[] = {record->realm,          record->account, record->callee_realm,
                           record->callee_account, record->caller,  record->callee,
                           record->source,         record->call_id, record->ended_by};

    for (size_t i = 0; i < COUNT_OF(texts); i++)
        write_sized(out, slice_head(texts[i], CALL_TEXT_MAX));
    write_big_endian(out, record->start, 4);
    write_big_endian(out, record->answer, 4);
    write_big_endian(out, record->end, 4);
    write_big_endian(out, record->status, 2);
}

bool read_packed_call(slice bytes, struct call_record *record)
{
    slice *const texts[] = {&record->realm,          &record->account, &record->callee_realm,
                            &record->callee_account, &record->caller,  &record->callee,
                            &record->source,         &record->call_id, &record->ended_by};
    struct reader in = {.rest = bytes};

    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        *texts[i] = read_sized(&in);
        if (texts[i]->len > CALL_TEXT_MAX)
            return false;
    }
    record->start = (uint32_t)read_big_endian(&in, 4);
    record->answer = (uint32_t)read_big_endian(&in, 4);
    record->end = (uint32_t)read_big_endian(&in, 4);
    record->status = (unsigned)read_big_endian(&in, 2);
    return !in.exhausted;
}

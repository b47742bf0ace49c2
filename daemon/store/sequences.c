#include "store/sequences.h"

#include "sipauth/aka.h"

#define SEQ_LIMIT ((SIPAUTH_AKA_SQN_MAX >> SIPAUTH_AKA_IND_BITS) + 1)

/* No SIM has a window this small, so going back would only use numbers again. */
enum { HARMLESS_LEAD = 1024 };

/* TS 33.102 section 6.3.5: keep our count if the SIM will accept it, or else take the SIM's. */
void sim_count_advance(struct sim_count *count, struct reservation *reservation)
{
    uint64_t after_given = (reservation->given_sqn >> SIPAUTH_AKA_IND_BITS) + 1;
    uint64_t first = count->next_seq;

    if (count->given_sqn != reservation->given_sqn && after_given > first)
        first = after_given;
    if ((reservation->resync != RESYNC_NONE && reservation->sim_seq >= first) ||
        (reservation->resync == RESYNC_EITHER_WAY && first - reservation->sim_seq > HARMLESS_LEAD))
        first = reservation->sim_seq + 1;
    if (first > SEQ_LIMIT - reservation->count)
        first = 1; /* the SIM will say where it really is */
    if (first < count->next_seq)
        count->rewinds++;
    *count = (struct sim_count){reservation->given_sqn, first + reservation->count, count->rewinds};
    reservation->first_seq = first;
    reservation->rewinds = count->rewinds;
}

bool sequence_reader_raise(struct sequence_reader *reader, const char *realm, const char *name,
                           uint64_t *sqn, struct error *error)
{
    uint64_t next_seq;
    bool is_read = reader->read(reader, realm, name, &next_seq, error);

    if (next_seq << SIPAUTH_AKA_IND_BITS > *sqn)
        *sqn = (next_seq << SIPAUTH_AKA_IND_BITS) - 1;
    return is_read;
}

void sequence_reader_close(struct sequence_reader *reader)
{
    if (reader != NULL)
        reader->close(reader);
}

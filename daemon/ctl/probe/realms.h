/* The probe's credentials: a client for each realm that challenges it, as registrar or as proxy. */
#ifndef CTL_PROBE_REALMS_H
#define CTL_PROBE_REALMS_H

#include "ctl/probe/report.h"

enum { PROBE_REALMS_MAX = 4 };

struct probed_realm {
    struct sipauth_client *client;
    char name[SIPAUTH_CHALLENGE_MAX + 1];
    bool is_proxy;
    enum sipauth_choice choice; /* SIPAUTH_NOTHING_USABLE while there is nothing to answer */
    enum sipauth_algorithm algorithm;
    unsigned answers; /* to the present challenge */
};

struct realms {
    const struct sipauth_login *login; /* borrowed */
    struct report *report;             /* borrowed */
    struct sipauth_client
        *judge; /* of no realm: it says what the login can answer, and holds the SIM */
    struct probed_realm items[PROBE_REALMS_MAX];
    size_t count;
};

/* Close it even if this fails. */
bool realms_open(struct realms *realms, const struct sipauth_login *login, struct report *report,
                 struct error *error);
void realms_close(struct realms *realms);

/* Drops the challenges, since a server may take each nonce only once. */
void realms_forget(struct realms *realms);

/* Chooses among those of a 401 or 407. Fails if there is no point in asking again. */
bool realms_take_challenges(struct realms *realms, const struct sip_message *response,
                            struct error *error);

/* Writes the Authorization and Proxy-Authorization headers of a REGISTER. */
bool realms_write_answers(struct realms *realms, slice uri, struct writer *out,
                          struct error *error);

/* Fails if the SIM has not believed a challenge, whatever the server said to that. */
bool realms_check_network(const struct realms *realms, struct error *error);

/* After a 2xx: fails if that answered AUTS, which a replayed challenge can draw out. */
bool realms_check_freshness(const struct realms *realms, struct error *error);

/* Gives the report the algorithm and the proof of a 2xx. */
void realms_note_acceptance(struct realms *realms, const struct sip_message *response);

#endif

/*
 * With `register = "login"`: keeps one registration at the PBX for each address that has a binding
 * here. It owns them. Nothing is stored, since they follow from the bindings.
 */
#ifndef PBX_REGISTRATIONS_H
#define PBX_REGISTRATIONS_H

#include "monitor/monitor.h"
#include "pbx/login.h"
#include "pbx/servers.h"
#include "store/store.h"

/* What these point to must outlive it, except the store, which is closed first. */
struct registration_parts {
    struct upstream_parts network;
    struct store *store;
    const struct servers *servers;
    struct logins *logins;
    struct monitor *monitor;
};

struct registrations;

/* Returns NULL if memory runs out. */
struct registrations *registrations_new(const struct registration_parts *parts);
/* Leaves them at the PBX, so that a restart goes unnoticed there. Accepts NULL. */
void registrations_free(struct registrations *registrations);

const struct registration_parts *registrations_parts(const struct registrations *registrations);

/* The bindings of an address have changed. One lasts for `seconds`; 0 if any was removed. */
void registrations_note(struct registrations *registrations, const struct aor *aor,
                        uint32_t seconds);

/* Soon follows a changed configuration, and tries again those that have failed. */
void registrations_review(struct registrations *registrations);

void registrations_count(const struct registrations *registrations, size_t *registered,
                         size_t *failing);

#endif

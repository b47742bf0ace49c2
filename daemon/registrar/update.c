#include "registrar/update.h"

#include "net/origin.h"
#include "registrar/contact.h"

/* A request may remove every binding and add as many, hence twice max_contacts in it. */
enum { SLOTS_MAX = 3 * CONTACTS_MAX, USER_AGENT_KEPT = 120 };

struct slot {
    struct binding binding;
    bool is_from_request;
};

struct update {
    const struct registrar_config *config;
    const struct sip_message *request;
    uint32_t now;
    struct verdict *verdict;
    struct update_summary *summary;
    struct binding common; /* what every binding of this request has */
    unsigned lasting;      /* of its Contacts, those that are no removal */
    bool has_lasting_flow;
    struct slot *slots;
    size_t count;
};

static bool is_in_order(const struct update *update, const struct slot *slot)
{
    return slot->is_from_request || update->config->allow_cseq_reset ||
           update->request->cseq > slot->binding.cseq ||
           !slice_equal(update->request->call_id, slot->binding.call_id);
}

/* Removes the bindings that `contact` matches, or all of them if it is NULL. */
static enum reason take_out(struct update *update, const struct contact *contact, unsigned *taken)
{
    size_t kept = 0;

    for (size_t i = 0; i < update->count; i++) {
        const struct slot *slot = &update->slots[i];

        if (contact != NULL && !contact_matches(contact, slot->binding.uri, slot->binding.params))
            update->slots[kept++] = *slot;
        else if (!is_in_order(update, slot))
            return verdict_explain(update->verdict, REASON_OUT_OF_ORDER,
                                   "CSeq %u is not above %u, which this Call-ID has used. If the "
                                   "phone has rebooted, see registrar.allow_cseq_reset",
                                   update->request->cseq, slot->binding.cseq);
    }
    *taken = (unsigned)(update->count - kept);
    update->count = kept;
    return REASON_ACCEPTED;
}

/* RFC 5626 section 6. */
static enum reason check_outbound(struct update *update, const struct contact *contact)
{
    bool is_flow = contact->wants_outbound && first_hop_has_outbound(update->request);

    if (contact->wants_outbound && !is_flow &&
        sip_lists_tag(update->request, SIP_SUPPORTED, SLICE("outbound")))
        return REASON_NO_OUTBOUND;
    update->summary->is_outbound |= is_flow;
    update->lasting += contact->expires > 0;
    update->has_lasting_flow |= is_flow && contact->expires > 0;
    if (update->has_lasting_flow && update->lasting > 1)
        return verdict_explain(update->verdict, REASON_BAD_CONTACT,
                               "a Contact with reg-id must be the only one that is added");
    return REASON_ACCEPTED;
}

static enum reason apply_contact(struct update *update, const struct contact *contact)
{
    const struct registrar_config *config = update->config;
    struct update_summary *summary = update->summary;
    uint32_t granted =
        contact->expires < config->max_expires ? (uint32_t)contact->expires : config->max_expires;
    unsigned replaced = 0;

    if (granted > 0 && granted < config->min_expires && config->raises_expires)
        granted = config->min_expires;
    if (granted > 0 && granted < config->min_expires)
        return verdict_explain(update->verdict, REASON_INTERVAL_TOO_BRIEF,
                               "%u seconds is under registrar.min_expires", granted);
    enum reason reason = check_outbound(update, contact);
    if (reason == REASON_ACCEPTED)
        reason = take_out(update, contact, &replaced);
    if (reason != REASON_ACCEPTED || granted == 0) {
        summary->removed += replaced;
        return reason;
    }
    struct slot *slot = &update->slots[update->count++];
    *slot = (struct slot){update->common, true};
    slot->binding.expires = update->now + granted;
    slot->binding.uri = contact->uri.text;
    slot->binding.params = contact->params;
    summary->added += replaced == 0;
    summary->refreshed += replaced > 0;
    if (granted > summary->longest)
        summary->longest = granted;
    return REASON_ACCEPTED;
}

static enum reason too_many(const struct update *update)
{
    return verdict_explain(update->verdict, REASON_TOO_MANY_CONTACTS,
                           "registrar.max_contacts is %u, in at most 16 KiB",
                           update->config->max_contacts);
}

static enum reason apply_contacts(struct update *update, struct writer *params_space)
{
    struct sip_cursor cursor = sip_cursor(update->request, SIP_CONTACT);
    uint64_t expiry = requested_expiry(update->request);
    enum reason reason = REASON_ACCEPTED;
    struct contact contact;
    slice element;

    for (uint32_t seen = 0; reason == REASON_ACCEPTED && sip_next_element(&cursor, &element);
         seen++) {
        if (slice_equal(element, SLICE("*"))) {
            if (seen > 0 || expiry != 0 || sip_next_element(&cursor, &element))
                return verdict_explain(update->verdict, REASON_BAD_CONTACT,
                                       "* must stand alone, with Expires: 0");
            return take_out(update, NULL, &update->summary->removed);
        }
        const char *problem =
            contact_parse(element, update->request, expiry, params_space, &contact);
        if (problem != NULL)
            return verdict_explain(update->verdict, REASON_BAD_CONTACT, "a Contact %s: %.*s",
                                   problem, SLICE_ARGS(element));
        if (seen == 2 * update->config->max_contacts || params_space->overflowed)
            return too_many(update);
        reason = apply_contact(update, &contact);
    }
    return reason;
}

/* One with a Path is reached through that, and a dead node's UDP flow through any other node. */
static bool has_lost_connection(const struct binding *binding, const struct sender *sender)
{
    return binding->path.len == 0 && binding->flow.transport != TRANSPORT_UDP &&
           !sender->is_usable(sender->context, &binding->flow);
}

/* Bindings go from old to new. The count if none may go. */
static size_t find_dispensable(const struct update *update, const struct sender *sender)
{
    size_t oldest = update->count;

    for (size_t i = 0; i < update->count; i++) {
        if (update->slots[i].is_from_request)
            continue;
        if (has_lost_connection(&update->slots[i].binding, sender))
            return i;
        if (oldest == update->count && update->config->replaces_when_full)
            oldest = i;
    }
    return oldest;
}

static void make_room(struct update *update, const struct sender *sender, size_t limit)
{
    size_t index;

    while (update->count > limit && (index = find_dispensable(update, sender)) < update->count) {
        struct slot *slot = &update->slots[index];

        memmove(slot, slot + 1, (--update->count - index) * sizeof(*slot));
        update->summary->removed++;
    }
}

enum reason update_bindings(const struct registrar_config *config, const struct sender *sender,
                            const struct message *request, uint32_t now, slice bindings,
                            struct writer *replacement, struct update_summary *summary,
                            struct verdict *verdict)
{
    struct slot slots[SLOTS_MAX];
    char path_space[PATH_SIZE_MAX];
    char params_space[RECORD_SIZE_MAX];
    struct writer path = WRITER_ON(path_space);
    struct update update = {config, &request->sip, now, verdict, summary, .slots = slots};

    *summary = (struct update_summary){0};
    if (!path_collect(&request->sip, &path))
        return REASON_BAD_PATH;
    update.common = (struct binding){
        .cseq = request->sip.cseq,
        .flow = request->flow,
        .via_port = origin_via_port(request),
        .call_id = request->sip.call_id,
        .path = writer_text(&path),
        .user_agent = slice_head(sip_header_value(&request->sip, SIP_USER_AGENT), USER_AGENT_KEPT),
        .algorithm = algorithm_name(verdict->algorithm),
    };
    while (update.count < CONTACTS_MAX &&
           binding_next(&bindings, now, &slots[update.count].binding))
        slots[update.count++].is_from_request = false;
    size_t count_before = update.count;
    enum reason reason = apply_contacts(&update, &WRITER_ON(params_space));
    if (reason != REASON_ACCEPTED)
        return reason;
    /* After the limit is lowered, the bindings over it can still be refreshed. */
    size_t limit = count_before > config->max_contacts ? count_before : config->max_contacts;
    make_room(&update, sender, limit);
    for (size_t i = 0; i < update.count; i++)
        write_binding(replacement, &slots[i].binding);
    if (replacement->overflowed || update.count > limit)
        return too_many(&update);
    return REASON_ACCEPTED;
}

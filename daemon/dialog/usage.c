#include "dialog/usage.h"

#include "sip/scan.h"
#include "txn/id.h"

enum {
    /* A refresh that was sent in time may still be under way. */
    GRACE_S = TRANSACTION_LIFE_MS / 1000,
    CALL_LIFETIME_S = 12 * 3600,
    SESSION_INTERVAL_MIN_S = 90, /* RFC 4028 section 4 */
    SUBSCRIPTION_DEFAULT_S = 3600,
    REFER_DEFAULT_S = 180,
    EXPIRY_MAX_S = 7 * 24 * 3600,
};

/* A header's value without its parameters, which go into `params`. */
static slice split_params(const struct sip_message *message, enum sip_header_id id, slice *params)
{
    slice value = sip_header_value(message, id);
    size_t length = slice_find(value, ';');

    *params = slice_skip(value, length);
    return slice_trim(slice_head(value, length));
}

static bool says(const struct sip_message *message, enum sip_header_id id, slice word)
{
    return slice_equal_nocase(split_params(message, id, &(slice){0}), word);
}

static uint32_t expiry_after(uint32_t now, uint64_t seconds)
{
    return now + (uint32_t)(seconds < EXPIRY_MAX_S ? seconds : EXPIRY_MAX_S) + GRACE_S;
}

/* RFC 3515 section 2.4.6: a REFER's subscription has its CSeq for an id. */
static struct subscription subscription_of(enum side sender, const struct sip_message *request)
{
    struct subscription wanted = {.subscriber =
                                      request->method == SIP_NOTIFY ? other_side(sender) : sender};
    slice params;

    if (request->method == SIP_REFER) {
        slice cseq = sip_header_value(request, SIP_CSEQ);

        wanted.package = SLICE("refer");
        wanted.id = scan_run(&cseq, SIP_CHAR_TOKEN);
        return wanted;
    }
    wanted.package = split_params(request, SIP_EVENT, &params);
    sip_param_find(params, SLICE("id"), &wanted.id);
    return wanted;
}

static bool has_id(const struct subscription *subscription, slice id, bool is_from_notifier)
{
    uint64_t number;

    if (is_from_notifier && subscription->pbx_id != 0)
        return slice_to_number(id, &number) && number == subscription->pbx_id;
    return slice_equal(subscription->id, id);
}

struct subscription *usage_find(struct dialog *dialog, enum side sender,
                                const struct sip_message *request)
{
    const struct subscription wanted = subscription_of(sender, request);
    /* The NOTIFYs for the first REFER may leave the id out. */
    bool is_any_id = wanted.id.len == 0 && slice_equal(wanted.package, SLICE("refer"));

    for (size_t i = 0; i < dialog->subscription_count; i++) {
        struct subscription *each = &dialog->subscriptions[i];

        if (each->subscriber == wanted.subscriber && slice_equal(each->package, wanted.package) &&
            (is_any_id || has_id(each, wanted.id, request->method == SIP_NOTIFY)))
            return each;
    }
    return NULL;
}

struct subscription *usage_add(struct dialog *dialog, enum side sender,
                               const struct sip_message *request, uint32_t now)
{
    struct subscription *subscription = usage_find(dialog, sender, request);

    if (subscription != NULL || dialog->subscription_count == SUBSCRIPTIONS_MAX)
        return subscription;
    subscription = &dialog->subscriptions[dialog->subscription_count++];
    *subscription = subscription_of(sender, request);
    subscription->expires = expiry_after(now, GRACE_S);
    return subscription;
}

static void remove_subscription(struct dialog *dialog, struct subscription *subscription)
{
    const struct subscription *end = &dialog->subscriptions[--dialog->subscription_count];

    memmove(subscription, subscription + 1, (size_t)(end - subscription) * sizeof(*end));
}

/* RFC 4028 section 8.2. It takes both ends, or one could have us forget a call that goes on. */
static void refresh_call(struct dialog *dialog, const struct sip_message *request,
                         const struct sip_message *response, uint32_t now)
{
    uint64_t seconds = 0;

    dialog->has_session_timer =
        (sip_lists_tag(request, SIP_SUPPORTED, SLICE("timer")) ||
         sip_header_value(request, SIP_SESSION_EXPIRES).ptr != NULL) &&
        slice_to_number(split_params(response, SIP_SESSION_EXPIRES, &(slice){0}), &seconds);
    if (!dialog->has_session_timer)
        dialog->expires = now + CALL_LIFETIME_S;
    else
        dialog->expires =
            expiry_after(now, seconds > SESSION_INTERVAL_MIN_S ? seconds : SESSION_INTERVAL_MIN_S);
}

static bool is_last_notify(const struct sip_message *request)
{
    return request->method == SIP_NOTIFY &&
           says(request, SIP_SUBSCRIPTION_STATE, SLICE("terminated"));
}

static bool is_about_subscription(const struct sip_message *request)
{
    return request->method == SIP_SUBSCRIBE || request->method == SIP_NOTIFY ||
           request->method == SIP_REFER;
}

/* RFC 6665 sections 4.1.2.1 and 4.1.3. False if the messages leave the expiry as it is. */
static bool find_duration(const struct sip_message *request, const struct sip_message *response,
                          uint64_t *seconds)
{
    slice params;
    slice value;

    if (request->method == SIP_NOTIFY) {
        split_params(request, SIP_SUBSCRIPTION_STATE, &params);
        return sip_param_find(params, SLICE("expires"), &value) && slice_to_number(value, seconds);
    }
    if (request->method == SIP_REFER)
        *seconds = REFER_DEFAULT_S;
    else if (!slice_to_number(sip_header_value(response, SIP_EXPIRES), seconds) &&
             !slice_to_number(sip_header_value(request, SIP_EXPIRES), seconds))
        *seconds = SUBSCRIPTION_DEFAULT_S;
    return true;
}

void usage_note_success(struct dialog *dialog, enum side sender, const struct sip_message *request,
                        const struct sip_message *response, uint32_t now)
{
    struct subscription *subscription =
        is_about_subscription(request) ? usage_find(dialog, sender, request) : NULL;
    uint64_t seconds;

    if ((request->method == SIP_INVITE || request->method == SIP_UPDATE) && dialog->has_call &&
        dialog->state == DIALOG_CONFIRMED)
        refresh_call(dialog, request, response, now);
    if (subscription == NULL)
        return;
    /* RFC 4488: a REFER may do without its subscription. */
    if (is_last_notify(request) ||
        (request->method == SIP_REFER && says(response, SIP_REFER_SUB, SLICE("false"))))
        remove_subscription(dialog, subscription);
    else if (find_duration(request, response, &seconds))
        subscription->expires = expiry_after(now, seconds);
}

/* RFC 6665 sections 4.1.2.2 and 4.2.2. */
static bool ends_subscription(const struct sip_message *request, unsigned status)
{
    bool is_challenge = sip_is_challenge(status);

    if (request->method == SIP_REFER || (is_last_notify(request) && !is_challenge))
        return true;
    return status == 404 || status == 405 || status == 410 || status == 416 ||
           (status >= 480 && status <= 485) || status == 489 || status == 501 || status == 604 ||
           (status == 408 && request->method == SIP_NOTIFY);
}

void usage_note_failure(struct dialog *dialog, enum side sender, const struct sip_message *request,
                        unsigned status)
{
    struct subscription *subscription =
        is_about_subscription(request) ? usage_find(dialog, sender, request) : NULL;

    if (subscription != NULL && ends_subscription(request, status))
        remove_subscription(dialog, subscription);
}

void usage_remove_expired(struct dialog *dialog, uint32_t now)
{
    for (size_t i = dialog->subscription_count; i-- > 0;) {
        if (dialog->subscriptions[i].expires <= now)
            remove_subscription(dialog, &dialog->subscriptions[i]);
    }
}

uint32_t usage_first_expiry(const struct dialog *dialog)
{
    uint32_t first = dialog->has_call ? dialog->expires : UINT32_MAX;

    for (size_t i = 0; i < dialog->subscription_count; i++)
        first = dialog->subscriptions[i].expires < first ? dialog->subscriptions[i].expires : first;
    return first;
}

uint32_t usage_last_expiry(const struct dialog *dialog)
{
    uint32_t last = dialog->has_call ? dialog->expires : 0;

    for (size_t i = 0; i < dialog->subscription_count; i++)
        last = dialog->subscriptions[i].expires > last ? dialog->subscriptions[i].expires : last;
    return last;
}

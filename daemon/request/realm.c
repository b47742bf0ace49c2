#include "request/realm.h"

#include "pbx/register.h"

/* A phone may know us only by address. The PBX does, and may also call a user at its own. */
static bool is_for_our_address(const struct request *request)
{
    const struct message *message = request->message;
    slice host = message->sip.uri.host;

    return config_has_address(request->shared->config, &message->flow, host) ||
           (request->route_auth.is_from_pbx && address_is_host(&message->flow.peer, host));
}

/* The realm that our Contact names, or else the PBX's only one; or NULL. */
static const struct realm *realm_called_by_pbx(const struct request *request)
{
    const struct config *config = request->shared->config;
    const struct realm *found = NULL;
    size_t count = 0;
    slice domain;

    if (sip_uri_param(&request->message->sip.uri, SLICE(CONTACT_REALM_PARAM), &domain))
        return realm_by_domain(config, domain);
    if (realm_by_domain(config, request->message->sip.uri.host) != NULL ||
        !is_for_our_address(request))
        return NULL;
    for (size_t i = 0; i < config->realms.count; i++) {
        if (servers_is_pbx_of(request->shared->servers, &config->realms.items[i],
                              &request->message->flow)) {
            found = &config->realms.items[i];
            count++;
        }
    }
    return count == 1 ? found : NULL;
}

bool forwards_register(const struct request *request)
{
    const struct config *config = request->shared->config;

    return realm_pbx(config, find_realm(request, PARTY_CALLER))->mode == REGISTER_FORWARD;
}

/* RFC 3261 sections 10.3 (step 1) and 16.5. */
const struct realm *find_realm(const struct request *request, enum party party)
{
    const struct config *config = request->shared->config;
    const struct sip_message *sip = &request->message->sip;
    bool is_register = sip->method == SIP_REGISTER;
    bool is_caller = party == PARTY_CALLER && !is_register;
    const struct realm *realm = is_caller ? realm_by_domain(config, sip->from.uri.host) : NULL;

    if (party == PARTY_CALLEE && request->route_auth.is_from_pbx)
        realm = realm_called_by_pbx(request);
    if (realm == NULL)
        realm = realm_by_domain(config, sip->uri.host);
    if (realm != NULL || (!is_caller && !is_for_our_address(request)))
        return realm;
    if (request->caller.user.ptr != NULL)
        return realm_by_name(config, request->caller.realm);
    /* In a call that the PBX began, every host may be an address. */
    if (config->realms.count == 1 && (is_caller ? request->route_auth.has_token : !is_register))
        return config->realms.items;
    return realm_by_domain(config, sip->to.uri.host);
}

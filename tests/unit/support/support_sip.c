#include "support_sip.h"

#include "sip/scan.h"

struct sip_message *parsed_message(slice text)
{
    struct sip_message *message = scratch(sizeof(*message));

    expect(sip_parse(exact_copy(text), message) == SIP_WELL_FORMED, "%s:\n%.*s",
           message->fault_detail, (int)text.len, text.ptr);
    return message;
}

struct sip_uri parsed_uri(const char *text)
{
    struct sip_uri uri;

    expect(sip_uri_parse(exact(text), &uri), "refused %s", text);
    return uri;
}

struct sipauth_credentials *parsed_credentials(slice value)
{
    struct sipauth_credentials *credentials = scratch(sizeof(*credentials));
    const char *problem;

    expect(sipauth_credentials_parse(exact_copy(value), credentials, &problem) == SIPAUTH_PARSED,
           "%s: %.*s", problem != NULL ? problem : "not Digest", (int)value.len, value.ptr);
    return credentials;
}

size_t element_count(const struct sip_message *message, enum sip_header_id id)
{
    struct sip_cursor cursor = sip_cursor(message, id);
    size_t count = 0;
    slice element;

    while (sip_next_element(&cursor, &element))
        count++;
    return count;
}

slice element_at(const struct sip_message *message, enum sip_header_id id, size_t index)
{
    struct sip_cursor cursor = sip_cursor(message, id);
    slice element;

    do
        expect(sip_next_element(&cursor, &element), "too few elements");
    while (index-- > 0);
    return element;
}

struct sip_name_addr contact_at(const struct sip_message *message, size_t index)
{
    struct sip_name_addr contact;

    assert_true(sip_name_addr_parse(exact_copy(element_at(message, SIP_CONTACT, index)), &contact));
    return contact;
}

struct sip_via via_at(const struct sip_message *message, size_t index)
{
    struct sip_via via;

    assert_true(sip_via_parse(exact_copy(element_at(message, SIP_VIA, index)), &via));
    return via;
}

slice param_of(slice params, const char *name)
{
    slice value;

    return sip_param_find(params, sipauth_text(name), &value) ? value : SLICE_ABSENT;
}

struct sipauth_hasher *hasher(void)
{
    static struct sipauth_hasher *shared;

    if (shared == NULL)
        shared = sipauth_hasher_new();
    assert_non_null(shared);
    return shared;
}

const uint8_t *ha1_for(const struct sipauth_credentials *credentials, const char *password)
{
    uint8_t *ha1 = scratch(SIPAUTH_HASH_MAX);

    assert_true(sipauth_ha1(hasher(), sipauth_algorithm_hash(credentials->algorithm),
                            credentials->username, credentials->realm, exact(password), ha1));
    return ha1;
}

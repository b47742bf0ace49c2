#include "admin/calls.h"

#include "base/escape.h"

/* Each text is cut to TEXT_MAX, and in JSON a byte may take six. */
enum { TEXT_MAX = 256, CALL_JSON_MAX = 6 * 6 * TEXT_MAX };

const char *call_state(const struct dialog *dialog)
{
    if (dialog->has_call)
        return dialog->state == DIALOG_EARLY ? "ringing" : "up";
    return dialog_calls_of(dialog, CALLER) + dialog_calls_of(dialog, CALLEE) > 0 ? "transfer"
                                                                                 : NULL;
}

struct listing {
    slice realm;
    slice name; /* empty for all */
    struct writer out;
    size_t total;
    size_t subscriptions;
};

static void write_account(struct writer *out, const char *member,
                          const struct dialog_account *account)
{
    char space[AOR_TEXT_MAX];
    struct writer text = WRITER_ON(space);

    write_slice(&text, account->name);
    write_char(&text, '@');
    write_slice(&text, account->realm);
    write_json_member(out, member, account->name.len > 0 ? writer_text(&text) : SLICE_ABSENT);
}

static void write_call(struct writer *out, const struct dialog *dialog)
{
    char source[ADDRESS_TEXT_SIZE];

    write_string(out, out->data[out->len - 1] == '[' ? "{\"call_id\": " : ", {\"call_id\": ");
    write_json_string(out, slice_head(dialog->call_id, TEXT_MAX));
    write_json_member(out, "state", sipauth_text(call_state(dialog)));
    write_account(out, "account", &dialog->ends[CALLER].account);
    write_account(out, "callee_account", &dialog->ends[CALLEE].account);
    write_json_member(out, "caller", slice_head(dialog->ends[CALLER].uri, TEXT_MAX));
    write_json_member(out, "callee", slice_head(dialog->dialled, TEXT_MAX));
    write_json_member(out, "source", sipauth_text(address_text(&dialog->source, source)));
    write_json_number(out, "start", dialog->start);
    if (dialog->answer != 0)
        write_json_number(out, "answer", dialog->answer);
    else
        write_json_member(out, "answer", SLICE_ABSENT);
    write_char(out, '}');
}

static bool list_dialog(const struct dialog *dialog, void *context)
{
    struct listing *listing = context;

    if (listing->name.len > 0 &&
        !dialog_account_is(&dialog->ends[CALLER].account, listing->realm, listing->name) &&
        !dialog_account_is(&dialog->ends[CALLEE].account, listing->realm, listing->name))
        return true;
    listing->subscriptions += dialog->subscription_count;
    if (call_state(dialog) == NULL)
        return true;
    listing->total++;
    if (listing->out.capacity - listing->out.len >= CALL_JSON_MAX)
        write_call(&listing->out, dialog);
    return true;
}

/* The arguments are a realm and a name, or nothing. `total` may be more than are listed. */
void serve_calls(struct admin *admin, struct admin_connection *connection, slice arguments)
{
    struct listing listing = {.realm = control_next_argument(&arguments),
                              .out = WRITER_ON(admin->reply)};

    listing.name = control_next_argument(&arguments);
    write_literal(&listing.out, "{\"calls\": [");
    dialogs_visit(admin->parts.dialogs, list_dialog, &listing);
    write_char(&listing.out, ']');
    write_json_number(&listing.out, "total", listing.total);
    write_json_number(&listing.out, "subscriptions", listing.subscriptions);
    write_char(&listing.out, '}');
    control_reply(connection, &listing.out);
}

static void reply_ended(struct admin *admin, struct admin_connection *connection,
                        struct dialog_counts ended, bool has_more)
{
    struct writer out = WRITER_ON(admin->reply);

    write_literal(&out, "{\"calls\": ");
    write_number(&out, ended.ringing + ended.up);
    write_json_number(&out, "subscriptions", ended.subscriptions);
    write_json_number(&out, "more", has_more);
    write_char(&out, '}');
    control_reply(connection, &out);
}

/* The argument is a Call-ID. */
void serve_hangup(struct admin *admin, struct admin_connection *connection, slice arguments)
{
    reply_ended(admin, connection,
                dialogs_hang_up_call_id(admin->parts.dialogs, control_next_argument(&arguments)),
                false);
}

void serve_kick(struct admin *admin, struct admin_connection *connection, slice arguments)
{
    slice realm = control_next_argument(&arguments);
    bool has_more;
    struct dialog_counts ended =
        dialogs_kick(admin->parts.dialogs, realm, control_next_argument(&arguments), &has_more);

    reply_ended(admin, connection, ended, has_more);
}

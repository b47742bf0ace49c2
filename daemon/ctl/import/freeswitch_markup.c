#include "ctl/import/freeswitch_markup.h"

#include <malloc.h>
#include <openssl/crypto.h>
#include <stdlib.h>

#include "text/encoding.h"

enum { TAG_MAX = 128 << 10 }; /* expat reads an unfinished tag anew with each batch */

static unsigned long current_line(XML_Parser parser)
{
#if XML_MAJOR_VERSION > 2 || XML_MINOR_VERSION >= 9
    return (unsigned long)XML_GetCurrentLineNumber64(parser);
#else
    return XML_GetCurrentLineNumber(parser);
#endif
}

static void wiping_free(void *block)
{
    if (block != NULL)
        OPENSSL_cleanse(block, malloc_usable_size(block));
    free(block);
}

static void *wiping_realloc(void *block, size_t size)
{
    void *moved = malloc(size);

    if (moved != NULL && block != NULL) {
        size_t old_size = malloc_usable_size(block);

        memcpy(moved, block, old_size < size ? old_size : size);
        wiping_free(block);
    }
    return moved;
}

static bool fail_here(const struct markup *markup, const char *problem)
{
    error_set(markup->error, "%s", problem);
    return fail_at(markup->place, markup->error);
}

slice element_attribute(const struct element *element, const char *name)
{
    for (const char **pair = element->attributes; pair[0] != NULL; pair += 2) {
        if (strcmp(pair[0], name) == 0)
            return sipauth_text(pair[1]);
    }
    return SLICE_ABSENT;
}

static bool open_element(struct markup *markup, const struct element *element)
{
    struct element_walk *walk = markup->walk;

    if (++markup->open_count > ELEMENT_DEPTH_MAX || walk->depth == ELEMENT_DEPTH_MAX)
        return fail(markup->error, "elements are nested more than %d deep", ELEMENT_DEPTH_MAX);
    if (markup->foreign_count > 0 ||
        (strcmp(element->name, "section") == 0 &&
         !slice_equal_nocase(element_attribute(element, "name"), SLICE("directory")))) {
        markup->foreign_count++;
        return true;
    }
    if (strcmp(element->name, "include") == 0)
        return true;
    walk->depth++;
    return walk->visit(element, walk->context, markup->error);
}

static void on_start(void *context, const char *name, const char **attributes)
{
    struct markup *markup = context;
    const struct element element = {
        {markup->place->file, current_line(markup->parser)}, markup->walk->depth, name, attributes};

    if (markup->has_failed || open_element(markup, &element))
        return;
    fail_at(&element.place, markup->error);
    markup->has_failed = true;
    XML_StopParser(markup->parser, XML_FALSE);
}

static void on_end(void *context, const char *name)
{
    struct markup *markup = context;

    if (markup->has_failed)
        return;
    markup->open_count--;
    if (markup->foreign_count > 0)
        markup->foreign_count--;
    else if (strcmp(name, "include") != 0)
        markup->walk->depth--;
}

static bool flush(struct markup *markup, bool is_last)
{
    int length = (int)markup->batch.len;

    markup->batch.len = 0;
    if (markup->parser == NULL ||
        XML_Parse(markup->parser, markup->batch.data, length, is_last) == XML_STATUS_OK)
        return true;
    if (!markup->has_failed)
        error_set(markup->error, "%s:%lu: the XML is broken: %s", markup->place->file,
                  current_line(markup->parser), XML_ErrorString(XML_GetErrorCode(markup->parser)));
    return false;
}

static bool is_dropped(enum markup_state state)
{
    return state == IN_COMMENT || state == IN_INSTRUCTION || state == IN_CDATA;
}

/* For a few bytes at a time. */
static bool feed(struct markup *markup, slice text)
{
    if (markup->state != IN_TEXT && !is_dropped(markup->state))
        markup->tag_size += text.len;
    if (markup->tag_size > TAG_MAX)
        return fail_here(markup, "a tag is longer than 128 KiB; is a quote missing?");
    if (text.len > markup->batch.capacity - markup->batch.len && !flush(markup, false))
        return false;
    write_slice(&markup->batch, text);
    return true;
}

static bool starts_with_entity(slice text)
{
    static const slice NAMES[] = {SLICE_INIT("&amp;"), SLICE_INIT("&lt;"), SLICE_INIT("&gt;"),
                                  SLICE_INIT("&quot;"), SLICE_INIT("&apos;")};
    bool is_hex = slice_starts_with(text, SLICE("&#x"));
    size_t first = is_hex ? 3 : 2;
    size_t end = first;

    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        if (slice_starts_with(text, NAMES[i]))
            return true;
    }
    while (end < text.len &&
           (is_hex ? hex_value(text.ptr[end]) >= 0 : ascii_is_digit(text.ptr[end])))
        end++;
    return slice_starts_with(text, SLICE("&#")) && end > first &&
           slice_starts_with(slice_skip(text, end), SLICE(";"));
}

/* Returns how many bytes of `text` go together. */
static size_t advance_state(struct markup *markup, slice text)
{
    static const struct {
        slice mark;
        enum markup_state from;
        enum markup_state to;
    } STEPS[] = {
        {SLICE_INIT("<!--"), IN_TEXT, IN_COMMENT},    {SLICE_INIT("-->"), IN_COMMENT, IN_TEXT},
        {SLICE_INIT("<?"), IN_TEXT, IN_INSTRUCTION},  {SLICE_INIT("?>"), IN_INSTRUCTION, IN_TEXT},
        {SLICE_INIT("<![CDATA["), IN_TEXT, IN_CDATA}, {SLICE_INIT("]]>"), IN_CDATA, IN_TEXT},
        {SLICE_INIT("<"), IN_TEXT, IN_TAG},           {SLICE_INIT(">"), IN_TAG, IN_TEXT},
        {SLICE_INIT("\""), IN_TAG, IN_VALUE},         {SLICE_INIT("\""), IN_VALUE, IN_TAG},
        {SLICE_INIT("'"), IN_TAG, IN_APOSTROPHES},    {SLICE_INIT("'"), IN_APOSTROPHES, IN_TAG},
    };

    for (size_t i = 0; i < COUNT_OF(STEPS); i++) {
        if (STEPS[i].from == markup->state && slice_starts_with(text, STEPS[i].mark)) {
            markup->state = STEPS[i].to;
            markup->state_line = markup->place->line;
            return STEPS[i].mark.len;
        }
    }
    return 1;
}

/* FreeSWITCH allows `--` in a comment, a declaration anywhere, and a bare & or < in a value. */
bool markup_feed(struct markup *markup, slice text)
{
    while (markup->parser != NULL && text.len > 0) {
        enum markup_state before = markup->state;
        slice piece = slice_head(text, advance_state(markup, text));
        size_t length = piece.len;

        if (is_dropped(before) || is_dropped(markup->state))
            piece = SLICE("");
        else if (before == IN_TEXT && slice_starts_with(text, SLICE("<!DOCTYPE")))
            return fail_here(markup,
                             "a DOCTYPE is not read, since it can define entities; remove it");
        else if (text.ptr[0] == '&' && !starts_with_entity(text))
            piece = SLICE("&amp;");
        else if (text.ptr[0] == '<' && (before == IN_VALUE || before == IN_APOSTROPHES))
            piece = SLICE("&lt;");
        markup->tag_size = markup->state == IN_TEXT ? 0 : markup->tag_size;
        if (!feed(markup, piece))
            return false;
        text = slice_skip(text, length);
    }
    return true;
}

/* A root of our own lets a file hold several elements, and leaves no place for a DTD. */
bool markup_open(struct markup *markup)
{
    static const XML_Memory_Handling_Suite WIPING = {malloc, wiping_realloc, wiping_free};

    markup->batch = WRITER_ON(markup->batch_space);
    markup->parser = XML_ParserCreate_MM("UTF-8", &WIPING, NULL);
    if (markup->parser == NULL)
        return fail_here(markup, "out of memory");
#ifdef HAVE_REPARSE_DEFERRAL
    /* An include must not overtake the start tag that it stands in. */
    XML_SetReparseDeferralEnabled(markup->parser, XML_FALSE);
#endif
    XML_SetUserData(markup->parser, markup);
    XML_SetElementHandler(markup->parser, on_start, on_end);
    return feed(markup, SLICE("<include>"));
}

bool markup_break_line(struct markup *markup)
{
    return markup->parser == NULL || feed(markup, SLICE("\n"));
}

bool markup_flush(struct markup *markup)
{
    return flush(markup, false);
}

bool markup_finish(struct markup *markup)
{
    if (!markup_flush(markup))
        return false;
    if (markup->state != IN_TEXT || markup->open_count > 1)
        return fail_here(markup, "the file ends in an open element or comment; is it cut short?");
    return markup->parser == NULL || (feed(markup, SLICE("</include>")) && flush(markup, true));
}

void markup_close(struct markup *markup)
{
    XML_ParserFree(markup->parser);
}

/* Text from anywhere, made safe for where it goes. Bytes that are not UTF-8 become U+FFFD. */
#ifndef BASE_ESCAPE_H
#define BASE_ESCAPE_H

#include "text/writer.h"

/* With its quotes, and in ASCII. */
void write_json_string(struct writer *out, slice text);

/* Each writes `, "name": value`, for an object that has a member already. Absent text is null. */
void write_json_member(struct writer *out, const char *name, slice text);
void write_json_number(struct writer *out, const char *name, uint64_t number);

/* For an element's content, or an attribute in quotes. */
void write_html(struct writer *out, slice text);

/* For the value of a URL's query parameter. */
void write_url_value(struct writer *out, slice text);

#endif

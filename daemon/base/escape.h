/* Text from anywhere, made safe for where it goes. Bytes that are not UTF-8 become U+FFFD. */
#ifndef BASE_ESCAPE_H
#define BASE_ESCAPE_H

#include "text/writer.h"

/* With its quotes, and in ASCII. */
void write_json_string(struct writer *out, slice text);

/* For an element's content, or an attribute in quotes. */
void write_html(struct writer *out, slice text);

/* For the value of a URL's query parameter. */
void write_url_value(struct writer *out, slice text);

#endif

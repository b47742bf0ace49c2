/* Cutting up one line of Asterisk's configuration. */
#ifndef CTL_IMPORT_ASTERISK_LINE_H
#define CTL_IMPORT_ASTERISK_LINE_H

#include "text/writer.h"

/* To Asterisk every control character is a space. */
slice asterisk_trim(slice text);

/* Each removes its part if the text has it, and says whether it did. */
bool take_prefix(slice *text, slice prefix);
bool take_suffix(slice *text, slice suffix);
bool asterisk_take_directive(slice *text, slice name);

/* `depth` counts the open ;-- blocks from line to line. Fails at an end without a start. */
bool asterisk_strip_comments(slice rest, size_t *depth, struct writer *out);

#endif

/*
 * The syntax of Asterisk's configuration files: sections, templates, comments and includes. A fault
 * in it ends the reading even with --skip-invalid, as later lines could land in the wrong section.
 */
#ifndef CTL_IMPORT_ASTERISK_SYNTAX_H
#define CTL_IMPORT_ASTERISK_SYNTAX_H

#include "ctl/import/asterisk_config.h"

/* Whether the text starts as such a file does. */
bool asterisk_syntax_recognise(slice text);

/*
 * Adds the sections to `config`: those of the source or, unless `beside` is NULL, of the file of
 * that name in its directory, which need not exist. A directive that may hide accounts goes to
 * import_reject().
 */
bool asterisk_syntax_read(struct asterisk_config *config, const struct import_source *source,
                          const char *beside, struct error *error);

#endif

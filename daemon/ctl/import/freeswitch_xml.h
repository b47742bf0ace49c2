/* FreeSWITCH's configuration as one stream of elements, after its preprocessor. Nothing is run. */
#ifndef CTL_IMPORT_FREESWITCH_XML_H
#define CTL_IMPORT_FREESWITCH_XML_H

#include "ctl/import/freeswitch_markup.h"

/*
 * Visits each start tag, except <include> and the sections other than the directory. A directive
 * that may hide users goes to import_reject().
 */
bool freeswitch_xml_read(const struct import_source *source, element_visitor *visit, void *context,
                         struct error *error);

bool freeswitch_xml_recognise(const struct import_sample *sample);

#endif

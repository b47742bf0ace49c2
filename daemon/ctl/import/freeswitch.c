#include "ctl/import/format.h"
static bool no(const struct import_sample *s)
{
    (void)s;
    return false;
}
const struct import_format FREESWITCH_FORMAT = {"freeswitch", "", no, NULL};

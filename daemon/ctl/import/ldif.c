#include "ctl/import/format.h"
static bool no(const struct import_sample *s)
{
    (void)s;
    return false;
}
const struct import_format LDIF_FORMAT = {"ldif", "", no, NULL};

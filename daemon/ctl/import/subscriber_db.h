/* The table `subscriber` in someone else's SQLite file, which is neither trusted nor changed. */
#ifndef CTL_IMPORT_SUBSCRIBER_DB_H
#define CTL_IMPORT_SUBSCRIBER_DB_H

#include "ctl/import/sheet.h"

/* As sheet_read(), but the cells are exact and the rows have no `sheet`. */
bool subscriber_db_read(const struct sheet_kind *kind, const struct import_source *source,
                        bool uses_wal, void *context, struct error *error);

#endif

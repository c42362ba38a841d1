/* Trying a dump out: a restore into scratch space, which is then read and compared. */
#ifndef DB_MEDIA_CHECK_H
#define DB_MEDIA_CHECK_H

#include "restart/media/media.h"

struct media_check {
    const char *dump, *scratch;
    const char *compare; /* a database, which may be open elsewhere; or NULL */
    /* If set, a further check of the restored database. */
    int (*inspect)(redoubt_db *db, redoubt_error *error);
};

/* redoubt_restore_check(). The report is that of the restore, with its tables and keys. */
int media_check(struct media_job *job, const struct media_check *check, redoubt_error *error);

#endif

/*
 * Where a restored database goes. If the directory is absent, one rename makes it. If it is there
 * and empty it stays, for it may be a mount point: the log moves in, and the data file last.
 */
#ifndef RESTART_MEDIA_FILES_DESTINATION_H
#define RESTART_MEDIA_FILES_DESTINATION_H

#include "restart/media/files/staging.h"

struct destination {
    struct env *env;
    const char *path;
    bool present;
    struct staging staging;  /* the caller closes it */
    char work[ENV_PATH_MAX]; /* the directory to build in */
};

/* REDOUBT_EXISTS unless it is absent or empty, apart from what an interrupted restore left. */
int destination_check(struct destination *destination, struct env *env, const char *path,
                      redoubt_error *error);
int destination_open(struct destination *destination, redoubt_error *error);
int destination_publish(struct destination *destination, redoubt_error *error);

#endif

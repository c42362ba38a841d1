/*
 * The global id of a branch: "redoubt-COORDINATOR-NUMBER:PARTICIPANT", with two numbers of 16 hex
 * digits. Participants store it, so it never changes.
 */
#ifndef DB_COORDINATOR_GID_H
#define DB_COORDINATOR_GID_H

#include <stdbool.h>

#include <redoubt/coordinator.h>

#define GID_TXN_SIZE 41 /* the part before the colon */

struct gid {
    char text[GID_TXN_SIZE + 1 + REDOUBT_MAX_PARTICIPANT_NAME_SIZE + 1];
};

bool gid_name_valid(redoubt_bytes name);

/* With a NULL `name`: the id of the whole transaction. */
struct gid gid_of(uint64_t coordinator, uint64_t number, const char *name);

/* False unless `text` is the id of a branch of that coordinator. */
bool gid_parse(const char *text, uint64_t coordinator, uint64_t *number);

static inline const char *gid_name(const struct gid *gid)
{
    return gid->text + GID_TXN_SIZE + 1;
}

#endif

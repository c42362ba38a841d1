/* The simulated machine on which targets make their sound files, and then read the edited ones. */
#ifndef TESTS_FUZZ_STORED_WORLD_H
#define TESTS_FUZZ_STORED_WORLD_H

#include "db/db.h"
#include "tests/fuzz/stored/image.h"

/* Returns whether its input was accepted. */
typedef bool world_program(struct env *env, const void *context);

/* Unless the image is made already: runs the program on an empty disk, and takes what it left. */
void world_make(struct image *image, world_program *program);

/*
 * Runs the program on a disk with the image's files (NULL: none). It is a finding if it hangs,
 * leaks, or asks for memory or disk out of all proportion.
 */
bool world_run(const struct image *image, world_program *program, const void *context);

/* The disk of the latest run. */
const struct disk *world_disk(void);

/* Pages and segments so small that a few keys make a tall tree and a log of several files. */
struct engine_config world_config(struct env *env);

#define SOUND(call) ((call) == REDOUBT_OK ? (void)0 : fuzz_fail("%s failed", #call))

/* usage.c: what targets do to a database. */

/* Commits a tree of three levels, large values and free pages. */
void usage_fill(redoubt_db *db, unsigned keys);

/* Logs every type of record, and leaves a loser and prepared transactions for db_abandon(). */
void usage_interleave(redoubt_db *db);

struct usage {
    bool opened;
    bool sound;   /* says the structure check */
    bool damaged; /* says some other call */
};

/* Opens, checks, reads, writes, rolls back, drops and closes, whatever errors it meets. */
struct usage usage_exercise(const char *path, struct engine_config config);

#endif

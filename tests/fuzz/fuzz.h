/*
 * Fuzz targets: one for each reader. docs/fuzzing.md tells how to run them.
 *
 * 1. An input is either text, or a list of edits to sound files that are sealed again afterwards,
 *    so that checksums and compression do not stand between the fuzzer and the parser.
 * 2. Refusing an input is fine. A finding ends the process: a crash, an assertion, a hang, a leak,
 *    a huge allocation, a write outside the destination, or a terminal escape in the output.
 */
#ifndef TESTS_FUZZ_FUZZ_H
#define TESTS_FUZZ_FUZZ_H

#include <stdio.h>

#include "base/rng.h"
#include "base/vector.h"

#define EDIT_SIZE 8
#define EDITS_MAX 12

struct fuzz_target {
    const char *name;
    bool (*run)(redoubt_bytes input); /* whether the reader accepted it */
    const char *const *seeds;         /* NULL-terminated; NULL if an input is a list of edits */
    unsigned test_runs;               /* how many inputs the ordinary test tries */
};

#define TARGET(name) extern const struct fuzz_target name##_target;
#include "tests/fuzz/targets.def"
#undef TARGET

extern const struct fuzz_target *const fuzz_targets[]; /* NULL-terminated */

/* Exits if there is none of that name. */
const struct fuzz_target *fuzz_target_named(const char *name);

_Noreturn void fuzz_fail(const char *format, ...) PRINTF_LIKE(1, 2);
#define REQUIRE(condition) ((condition) ? (void)0 : fuzz_fail("not true: %s", #condition))

/* Draws a new edit, at the end of the list or over another. Returns the new size. */
size_t fuzz_draw_edit(struct rng *rng, uint8_t *input, size_t size, size_t capacity);

/* A number next to a power of two, where arithmetic goes wrong. */
uint64_t fuzz_boundary(unsigned choice);

/* Real files. A path lies in a private directory, which goes at exit, and lives for 8 calls. */
const char *fuzz_path(const char *name);
void fuzz_write(const char *name, redoubt_bytes content); /* makes the directories too */
void fuzz_remove(const char *name);
struct blob fuzz_read(const char *path);

/* Takes text for a terminal, checks that it holds no escape character, and drops it. */
FILE *fuzz_terminal(void);

/* Runs a subcommand in this process, printing to that. `words` ends with NULL. */
struct cli_command;
int fuzz_command(const struct cli_command *command, const char *const *words);

#endif

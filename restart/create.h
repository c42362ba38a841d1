/*
 * Making a database. "data.new" comes first and marks the directory as ours, so that an attempt
 * that a crash interrupted can be cleared away. Renaming it to "data" comes last.
 */
#ifndef RESTART_CREATE_H
#define RESTART_CREATE_H

#include "base/text/units.h"
#include "restart/config.h"

#define UNFINISHED_NAME "data.new"

/* In-flight I/O can hold a killed process's lock for a moment. */
#define LOCK_PATIENCE_NS SECOND_NS

/* Succeeds if `dir` then holds a data file, whoever made it. */
int create_unless_present(struct env *env, const char *dir, const struct engine_config *config,
                          redoubt_error *error);

/* Makes the directory unless it is there, and makes its name durable. */
int create_directory(struct env *env, const char *dir, redoubt_error *error);

/* Clears what an interrupted creation left in a log's directory. */
int create_clear_log(struct env *env, const char *log, redoubt_error *error);

#endif

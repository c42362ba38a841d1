/* The log that a user named, opened for reading only, and what else is known about it. */
#ifndef VERIFY_LOG_INPUT_H
#define VERIFY_LOG_INPUT_H

#include "wal/source.h"

struct log_input {
    struct wal_source *source;
    uint64_t proven_lsn;   /* the data and doublewrite files show that it was durable below this */
    bool excerpt;          /* a segment or an archive: the log may well go on elsewhere */
    bool single;           /* one segment */
    bool live;             /* a process has the database open */
    redoubt_error warning; /* why a data file that is there was of no use; else status 0 */
};

/*
 * `path` is a database, with or without its data file, a log directory, an archive directory, or
 * one segment, archived or not. The first two bring along an archive that leads up to their log.
 */
int log_input_open(struct env *env, const char *path, struct log_input *input,
                   redoubt_error *error);
void log_input_close(struct log_input *input);

/* Where the oldest segment starts, and where the newest ends. */
static inline uint64_t log_input_start(const struct log_input *input)
{
    return input->source->first_segment * input->source->identity.segment_size;
}

static inline uint64_t log_input_limit(const struct log_input *input)
{
    return (input->source->last_segment + 1) * input->source->identity.segment_size;
}

#endif

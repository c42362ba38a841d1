/*
 * Protection against torn pages. A batch is durable in DB/doublewrite before it is written in
 * place, and durable in place before the next batch comes, so only the latest can be torn.
 *
 *   0, 4096   two headers, used in turn:
 *             crc:4 count:4 sequence:8 durable_lsn:8, then number:4 crc:4 for each page
 *   8192      the latest batch's pages
 *
 * A header also records how far the log was durable. That turns damage to log on which a written
 * page depends into a refusal, where it would otherwise pass for a torn tail.
 */
#ifndef BUFFER_DOUBLEWRITE_H
#define BUFFER_DOUBLEWRITE_H

#include "buffer/page.h"

#define DOUBLEWRITE_NAME "doublewrite"
#define DOUBLEWRITE_MAX_PAGES 256u
#define DOUBLEWRITE_HEADER_SIZE 4096u

struct doublewrite {
    struct env_file *file;
    uint64_t salt;        /* the timeline's */
    uint64_t sequence;    /* of the latest batch; 0: none */
    uint64_t durable_lsn; /* as that batch recorded it */
    uint8_t header[DOUBLEWRITE_HEADER_SIZE];
};

/* Opens the file, creating it if need be, and reads the latest header. */
int doublewrite_open(struct doublewrite *area, struct env *env, const char *dir, uint64_t salt,
                     redoubt_error *error);
void doublewrite_close(struct doublewrite *area);

/* The latest header's durable_lsn, or 0 if there is none or no file. Changes nothing. */
int doublewrite_peek(struct env *env, const char *dir, uint64_t salt, uint64_t *durable_lsn,
                     redoubt_error *error);

/* Looks for a page in the latest batch, whose number goes to *sequence. Changes nothing. */
int doublewrite_find(const char *dir, uint64_t salt, const struct page_file *data, uint32_t number,
                     uint8_t *page, bool *found, uint64_t *sequence, redoubt_error *error);

/* Makes `count` sealed pages durable in the area. */
int doublewrite_stage(struct doublewrite *area, const struct page_file *data, const uint8_t *pages,
                      uint32_t count, uint64_t durable_lsn, redoubt_error *error);

/* After a crash: completes the latest batch in the data file. *torn counts the broken pages. */
int doublewrite_repair(struct doublewrite *area, const struct page_file *data, uint64_t *torn,
                       redoubt_error *error);

#endif

/*
 * What happened in one run, event by event. It holds no pointers, so that it can lie in shared
 * memory and outlive a process that the engine took down. Zeros are an empty story.
 */
#ifndef FAULT_INJECT_CAMPAIGN_RUN_STORY_H
#define FAULT_INJECT_CAMPAIGN_RUN_STORY_H

#include "base/text/json.h"

#define STORY_MAX_EVENTS 20000
#define STORY_MAX_TXNS 4000

/* docs/campaign.md lists the types. */
struct story_event {
    uint64_t step;
    uint32_t round; /* from 1 */
    uint32_t txn;   /* or 0 */
    char type[16];
    char text[400];
    /* Only where a file is concerned. */
    char path[64], outcome[8];
    uint64_t offset, size, issued_step;
};

/* One attempt of a transaction. */
struct story_txn {
    uint32_t name, round, client;
    uint64_t begin_step, end_step;
    bool ended;
    char outcome[12]; /* "winner", "aborted", "loser", or "in-doubt" if it was never told */
    char fate[12];    /* "present", "absent" or "undecided", as the oracle had it at the end */
};

struct story {
    size_t event_count, txn_count;
    size_t omitted; /* events that gave way to later ones */
    struct story_event events[STORY_MAX_EVENTS];
    struct story_txn txns[STORY_MAX_TXNS];
};

void story_clear(struct story *story);

/* A zeroed event. When the story is full, the older half makes room. */
struct story_event *story_add(struct story *story);

struct story_txn *story_add_txn(struct story *story);                 /* NULL when full */
struct story_txn *story_find_txn(struct story *story, uint32_t name); /* the latest, or NULL */

void story_write(const struct story *story, struct json *json, const char *name);

#endif

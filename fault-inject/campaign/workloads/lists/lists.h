/*
 * What the append and range workloads share. Both keep lists in two tables; an operation's `key`
 * is the list, and a row is length:4, the values:4 each, then filler that depends on the last one.
 *
 * Below snapshot, a writer first locks the list, so that an append is one step.
 */
#ifndef FAULT_INJECT_CAMPAIGN_WORKLOADS_LISTS_LISTS_H
#define FAULT_INJECT_CAMPAIGN_WORKLOADS_LISTS_LISTS_H

#include "fault-inject/campaign/workloads/lists/ledger.h"

#define LISTS_PER_TABLE 99
#define LIST_TABLES 2

/* Bits of an operation's `style`. */
enum list_style {
    STYLE_FOR_UPDATE = 1, /* in a range: find the list's end with gets, and not with a scan */
    STYLE_BACKWARDS = 2,
    STYLE_REPLACES = 4,    /* the latest row goes, if the list is one that allows it */
    STYLE_REGRETTED = 0x38 /* if all these are set, a savepoint takes the append back */
};

static inline const char *list_table(const struct op *op)
{
    return client_table(op->table % LIST_TABLES);
}

static inline uint32_t list_number(const struct op *op)
{
    return op->key % LISTS_PER_TABLE;
}

/* The list's name in the history. */
static inline uint32_t list_name(const struct op *op)
{
    return op->table % LIST_TABLES * 100 + list_number(op);
}

/* The client's level. A check is serializable. */
unsigned list_isolation(const struct client *client);

/* NOT_FOUND and NO_TABLE become OK. A transaction that grew too old is to be tried again. */
int list_status(struct client *client, int status);

/* A malformed row is a violation. */
void list_decode(struct client *client, redoubt_bytes row, struct list *list);

/* Tells the ledger of a read, as far as the level vouches for it. */
void list_saw(struct client *client, uint32_t name, const struct list *list, bool locked);

/* Creates the table if need be. */
int list_put(struct client *client, const char *table, uint32_t number, redoubt_bytes row);

/*
 * Adds a new value to *list and puts that row at key number `to`.
 * Deletes the key `from` unless that is the same. A full list is left alone.
 */
int list_extend(struct client *client, const struct op *op, struct list *list, uint32_t from,
                uint32_t to);

/* The check: reads every row. A row's key number, divided by `stride`, is its list. */
int lists_read_all(struct client *client, uint32_t stride);

void lists_draw_txn(struct draw *draw, struct plan_txn *txn, enum op_kind append,
                    enum op_kind read);
/* Draws the run's scheme and level. */
void lists_adjust(struct draw *draw);

#endif

/*
 * A client runs transactions of the plan, one after another, and tells the oracle all that it does
 * and sees. The calls here return what the engine returned, with the message in `error`.
 */
#ifndef FAULT_INJECT_CAMPAIGN_RUN_CLIENT_H
#define FAULT_INJECT_CAMPAIGN_RUN_CLIENT_H

#include "fault-inject/campaign/play/session.h"

#define CLIENT_CHECKER PLAN_MAX_CLIENTS /* the number of the client that reads everything */
#define CLIENT_MAX_SAVEPOINTS 8

struct client {
    struct session *session;
    struct run *run;
    uint32_t number;
    redoubt_error error;

    const struct plan_txn *plan;
    redoubt_txn *txn;
    struct oracle_txn *model;
    bool wrote;
    bool must_abort; /* an operation failed halfway */
    uint32_t values; /* made in this transaction */
    struct {
        uint64_t engine;
        size_t model;
    } savepoints[CLIENT_MAX_SAVEPOINTS];
    size_t savepoint_count;

    uint64_t tickets[4]; /* oldest first */
    size_t ticket_count;
    struct blob buffer;
    uint8_t key[REDOUBT_MAX_KEY_SIZE];
};

/* An operation returns REDOUBT_OK also when the answer was "not found" or the like. */
#define OP(id, name) int op_##name(struct client *client, const struct op *op);
#include "fault-inject/campaign/plan/ops.def"
#undef OP

/* client.c. The first and the last need the lock. */
struct client *client_new(struct session *session, uint32_t number);
void client_main(void *argument);
void client_release(struct session *session, const struct lingerer *lingerer);
void client_acknowledge_through(struct session *session, uint64_t ticket);

/* Whether the engine has rightly given the transaction up, so that it may be tried again. */
static inline bool client_may_retry(const struct client *client, int status)
{
    return status == REDOUBT_CONFLICT ||
           (status == REDOUBT_LIMIT && client->session->round->knobs[ROUND_VERSION_MEMORY]);
}

/* access.c */
const char *client_table(uint32_t number);
redoubt_bytes client_key(struct client *client, uint32_t number); /* lives until the next */
uint32_t client_key_number(redoubt_bytes key);
uint8_t *client_buffer(struct client *client, size_t size); /* lives until the next */
void client_tell(struct client *client, const char *format, ...) PRINTF_LIKE(2, 3);
void client_fail(struct client *client, const char *check, const char *format, ...)
    PRINTF_LIKE(3, 4);

int client_get(struct client *client, const char *table, redoubt_bytes key, bool for_update,
               redoubt_bytes *value);
/* Creates the table if need be. */
int client_put(struct client *client, const char *table, redoubt_bytes key, redoubt_bytes value);
int client_delete(struct client *client, const char *table, redoubt_bytes key);
int client_create(struct client *client, const char *table);
int client_drop(struct client *client, const char *table);

/* Sets bit N of *tables for each table N that exists. */
int client_list(struct client *client, uint32_t *tables);

/* A cursor, and where the oracle takes it to be. */
struct walk {
    struct client *client;
    const char *table;
    redoubt_cursor *cursor;
    bool on_key, past_first, past_last;
    redoubt_bytes key, value;
    uint8_t key_bytes[REDOUBT_MAX_KEY_SIZE];
};

int walk_open(struct walk *walk, struct client *client, const char *table);
int walk_seek(struct walk *walk, enum redoubt_seek how, redoubt_bytes target);
int walk_move(struct walk *walk, bool backwards);
void walk_close(struct walk *walk);

typedef void client_visitor(void *context, redoubt_bytes key, redoubt_bytes value);
int client_read_table(struct client *client, const char *table, bool backwards,
                      client_visitor *visit, void *context);

#endif

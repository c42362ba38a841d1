/*
 * Random interleavings, against every serial order. Unlike a list-append history these have blind
 * writes, which Thomas' write rule may skip, and tables that are dropped and created.
 */
#include "base/rng.h"
#include "tests/isolation/levels.h"

#define TXNS 4
#define STEPS 3
#define KEYS 3
#define TABLES 2

enum verb {
    VERB_GET,
    VERB_PUT,
    VERB_DELETE,
    VERB_FIRST,
    VERB_LAST,
    VERB_REPLACE_TABLE,
};

struct step {
    enum verb verb;
    uint8_t table, key, value;
    int answer; /* what the engine said: a value, or 0 */
};

struct actor {
    redoubt_txn *txn;
    struct step steps[STEPS];
    unsigned done; /* begin, the steps, then commit or prepare, then the outcome */
    bool prepares, failed;
};

struct state {
    uint8_t values[TABLES][KEYS];
};

static const char *const table_names[TABLES] = {"t", "u"};

static int model_step(struct state *state, const struct step *step)
{
    uint8_t *values = state->values[step->table], old = values[step->key];
    if (step->verb == VERB_PUT || step->verb == VERB_DELETE)
        values[step->key] = step->verb == VERB_PUT ? step->value : 0;
    if (step->verb == VERB_REPLACE_TABLE)
        memset(values, 0, KEYS);
    for (int i = 0; i < KEYS && (step->verb == VERB_FIRST || step->verb == VERB_LAST); i++)
        if ((old = values[step->verb == VERB_FIRST ? i : KEYS - 1 - i]))
            break;
    return step->verb == VERB_DELETE                                    ? old != 0
           : step->verb == VERB_PUT || step->verb == VERB_REPLACE_TABLE ? 0
                                                                        : old;
}

static int engine_step(redoubt_txn *txn, struct step *step)
{
    const char *table = table_names[step->table];
    redoubt_bytes key = bytes_of(&step->key, 1), value = {0};
    redoubt_cursor *cursor;
    int status;
    if (step->verb == VERB_PUT)
        return redoubt_put(txn, table, key, bytes_of(&step->value, 1), &failure);
    if (step->verb == VERB_REPLACE_TABLE) {
        TRY(redoubt_table_drop(txn, table, &failure));
        return redoubt_table_create(txn, table, &failure);
    }
    if (step->verb == VERB_DELETE) {
        status = redoubt_delete(txn, table, key, &failure);
    } else if (step->verb == VERB_GET) {
        status = redoubt_get(txn, table, key, &value, &failure);
    } else {
        TRY(redoubt_cursor_open(txn, table, &cursor, &failure));
        status = (step->verb == VERB_FIRST ? redoubt_cursor_next
                                           : redoubt_cursor_prev)(cursor, NULL, &value, &failure);
    }
    step->answer = status != REDOUBT_OK ? 0 : value.size ? *(const uint8_t *)value.data : 1;
    return status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
}

static void advance(redoubt_db *db, struct actor *actor, uint8_t number)
{
    unsigned at = actor->done++;
    redoubt_bytes gid = bytes_of(&number, 1);
    int status = REDOUBT_OK;
    if (actor->failed)
        return;
    if (at == 0)
        actor->txn = begin(db);
    else if (at <= STEPS && (status = engine_step(actor->txn, &actor->steps[at - 1])))
        give_up(actor->txn);
    else if (at == STEPS + 1)
        status = actor->prepares ? redoubt_prepare(actor->txn, gid, NULL, &failure)
                                 : redoubt_commit(actor->txn, NULL, &failure);
    else if (at == STEPS + 2 && actor->prepares)
        status = redoubt_commit_prepared(db, gid, NULL, &failure);
    if (status != REDOUBT_OK && status != REDOUBT_CONFLICT)
        ck_abort_msg("%s", failure.message);
    actor->failed = status != REDOUBT_OK;
}

static struct state read_state(redoubt_db *db)
{
    struct state state;
    redoubt_txn *txn = begin(db);
    for (uint8_t i = 0; i < TABLES * KEYS; i++) {
        struct step step = {VERB_GET, i / KEYS, i % KEYS};
        OK(engine_step(txn, &step));
        state.values[step.table][step.key] = (uint8_t)step.answer;
    }
    commit(txn);
    return state;
}

/* `order` has a digit in base TXNS for each turn. */
static bool explains(unsigned order, const struct actor *actors, struct state state,
                     const struct state *after)
{
    unsigned played = 0;
    for (int turn = 0; turn < TXNS; turn++, order /= TXNS) {
        const struct actor *actor = &actors[order % TXNS];
        played |= 1u << order % TXNS;
        for (int i = 0; i < STEPS && !actor->failed; i++)
            if (model_step(&state, &actor->steps[i]) != actor->steps[i].answer)
                return false;
    }
    return played == (1u << TXNS) - 1 && memcmp(&state, after, sizeof state) == 0;
}

static bool is_serializable(redoubt_db *db, struct rng *rng)
{
    static const enum verb verbs[] = {VERB_GET, VERB_GET,    VERB_PUT,   VERB_PUT, VERB_PUT,
                                      VERB_PUT, VERB_DELETE, VERB_FIRST, VERB_LAST};
    struct actor actors[TXNS] = {0};
    struct state before = read_state(db);
    for (unsigned i = 0; i < TXNS * STEPS; i++) {
        struct step *step = &actors[i / STEPS].steps[i % STEPS];
        step->verb =
            rng_one_in(rng, 40) ? VERB_REPLACE_TABLE : verbs[rng_below(rng, COUNT_OF(verbs))];
        step->table = (uint8_t)rng_below(rng, TABLES);
        step->key = (uint8_t)rng_below(rng, KEYS);
        step->value = (uint8_t)rng_between(rng, 1, 255);
        actors[i / STEPS].prepares = rng_one_in(rng, 16);
    }
    for (unsigned left = TXNS * (STEPS + 3); left > 0;) {
        uint8_t number = (uint8_t)rng_below(rng, TXNS);
        for (uint64_t run = rng_between(rng, 1, 4); run && actors[number].done < STEPS + 3;
             run--, left--)
            advance(db, &actors[number], number);
    }
    struct state after = read_state(db);
    for (unsigned order = 0; order < TXNS * TXNS * TXNS * TXNS; order++)
        if (explains(order, actors, before, &after))
            return true;
    return false;
}

/* Returns how many of the interleavings no serial order explains. */
static unsigned count_anomalies(enum concurrency scheme, unsigned level)
{
    struct engine_config config = scheme_config(scheme);
    config.txn.isolation = level;
    config.txn.lock_timeout_ns = 1;
    struct rng rng = rng_seeded(scheme);
    redoubt_db *db = open_empty(&config);
    redoubt_txn *txn = begin(db);
    (void)redoubt_table_create(txn, "u", &failure);
    commit(txn);
    unsigned anomalies = 0;
    for (int i = 0; i < 1500; i++)
        anomalies += !is_serializable(db, &rng);
    ck_assert_uint_gt(counter(db, "commits"), 2 * counter(db, "aborts"));
    close_sound(db);
    return anomalies;
}

START_TEST(what_commits_at_serializable_equals_some_serial_order)
{
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++)
        ck_assert_msg(count_anomalies(scheme, REDOUBT_SERIALIZABLE) == 0, "scheme %d", scheme);
}

START_TEST(at_snapshot_it_does_not_always)
{
    ck_assert_uint_gt(count_anomalies(CONCURRENCY_MVCC, REDOUBT_SNAPSHOT), 0);
}

TESTS("isolation/interleavings", what_commits_at_serializable_equals_some_serial_order,
      at_snapshot_it_does_not_always)

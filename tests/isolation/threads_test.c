/* Real threads on each scheme. Rows are tokens: they move about, and their number is an invariant.
 */
#include <pthread.h>

#include "base/rng.h"
#include "tests/isolation/levels.h"

#define THREADS 4
#define ROUNDS 150
#define PLACES 26
#define TOKENS 8

struct player {
    redoubt_db *db;
    unsigned level;
    struct rng rng;
    unsigned number;
    pthread_t thread;
};

/* Counts the rows, and leaves the key of one of them in *some. */
static int count_tokens(redoubt_txn *txn, struct rng *rng, unsigned *count, char *some,
                        redoubt_error *error)
{
    bool forward = rng_one_in(rng, 2);
    redoubt_cursor *cursor;
    redoubt_bytes key, value;
    int status;
    *count = 0;
    TRY(redoubt_cursor_open(txn, "t", &cursor, error));
    while (!(status = (forward ? redoubt_cursor_next : redoubt_cursor_prev)(cursor, &key, &value,
                                                                            error)))
        if (rng_one_in(rng, ++*count))
            *some = *(const char *)key.data;
    redoubt_cursor_close(cursor);
    return status == REDOUBT_NOT_FOUND ? REDOUBT_OK : status;
}

static int move_token(redoubt_txn *txn, void *context, redoubt_error *error)
{
    static const char filler[2000];
    struct player *player = context;
    unsigned count;
    char from = 0, to = (char)('a' + rng_below(&player->rng, PLACES));
    TRY(count_tokens(txn, &player->rng, &count, &from, error));
    ck_assert_uint_eq(count, TOKENS);
    int status = redoubt_get(txn, "t", bytes_of(&to, 1), NULL, error);
    if (status != REDOUBT_NOT_FOUND)
        return status;
    TRY(redoubt_delete(txn, "t", bytes_of(&from, 1), error));
    return redoubt_put(txn, "t", bytes_of(&to, 1), bytes_of(filler, to % 5 ? 100 : sizeof filler),
                       error);
}

/* Prepared and then aborted, so that readers race a rollback in the tree. */
static void move_and_regret(struct player *player)
{
    redoubt_txn *txn = begin_at(player->db, player->level);
    redoubt_bytes gid = bytes_of(&player->number, sizeof player->number);
    int status = move_token(txn, player, &failure);
    if (status != REDOUBT_OK)
        give_up(txn);
    else if ((status = redoubt_prepare(txn, gid, NULL, &failure)) == REDOUBT_OK)
        OK(redoubt_abort_prepared(player->db, gid, &failure));
    ck_assert(status == REDOUBT_OK || status == REDOUBT_CONFLICT);
}

static void *move_tokens(void *argument)
{
    struct player *player = argument;
    for (int i = 0; i < ROUNDS; i++) {
        if (i % 10 == 0)
            move_and_regret(player);
        OK(redoubt_transact(player->db, player->level, UINT32_MAX, move_token, player, &failure));
    }
    return NULL;
}

/* Adds a token if there is room for one, and else removes one: write skew would overfill. */
static int respect_quota(redoubt_txn *txn, void *context, redoubt_error *error)
{
    struct player *player = context;
    unsigned count;
    char from = 0, to = (char)('a' + rng_below(&player->rng, PLACES));
    TRY(count_tokens(txn, &player->rng, &count, &from, error));
    ck_assert_uint_le(count, TOKENS);
    return count == TOKENS ? redoubt_delete(txn, "t", bytes_of(&from, 1), error)
                           : redoubt_put(txn, "t", bytes_of(&to, 1), S(""), error);
}

static void *fill_quota(void *argument)
{
    struct player *player = argument;
    for (int i = 0; i < ROUNDS; i++)
        OK(redoubt_transact(player->db, player->level, UINT32_MAX, respect_quota, player,
                            &failure));
    return NULL;
}

static int increment(redoubt_txn *txn, const char *key, redoubt_error *error)
{
    redoubt_bytes value;
    TRY(redoubt_get_for_update(txn, "t", S(key), &value, error));
    uint8_t next[4];
    store_u32(next, (value.size ? load_u32(value.data) : 0) + 1);
    return redoubt_put(txn, "t", S(key), bytes_of(next, sizeof next), error);
}

static int increment_shared(redoubt_txn *txn, void *context, redoubt_error *error)
{
    (void)context;
    return increment(txn, "a", error);
}

static int increment_own(redoubt_txn *txn, void *context, redoubt_error *error)
{
    return increment(txn, (char[]){(char)('b' + ((struct player *)context)->number), 0}, error);
}

/* A single attempt must do for a key that nobody else uses. */
static void *count_up(void *argument)
{
    struct player *player = argument;
    for (int i = 0; i < ROUNDS; i++) {
        OK(redoubt_transact(player->db, player->level, UINT32_MAX, increment_shared, NULL,
                            &failure));
        OK(redoubt_transact(player->db, player->level, 1, increment_own, player, &failure));
    }
    return NULL;
}

/* Half of them name the keys in the other order, which would deadlock without preclaiming. */
static void *claim_and_count(void *argument)
{
    struct player *player = argument;
    const char *keys[] = {player->number % 2 ? "a" : "b", player->number % 2 ? "b" : "a"};
    const redoubt_bytes first = S(keys[0]), second = S(keys[1]);
    for (int i = 0; i < ROUNDS; i++) {
        redoubt_txn *txn = begin(player->db);
        OK(redoubt_preclaim(txn, (redoubt_claim[]){{"t", &first, 1}, {"t", &second, 1}}, 2,
                            &failure));
        OK(increment(txn, keys[0], &failure));
        OK(increment(txn, keys[1], &failure));
        commit(txn);
    }
    return NULL;
}

static redoubt_db *play(enum concurrency scheme, unsigned level, void *(*run)(void *))
{
    struct engine_config config = scheme_config(scheme);
    config.txn.lock_timeout_ns = 0;
    redoubt_db *db = open_empty(&config);
    for (char key[] = "a"; key[0] < 'a' + TOKENS; key[0]++)
        put_one(db, key, "");
    struct player players[THREADS];
    for (unsigned i = 0; i < THREADS; i++) {
        players[i] = (struct player){db, level, rng_seeded(i), i};
        ck_assert_int_eq(pthread_create(&players[i].thread, NULL, run, &players[i]), 0);
    }
    for (unsigned i = 0; i < THREADS; i++)
        pthread_join(players[i].thread, NULL);
    return db;
}

static void expect_total_and_close(redoubt_db *db)
{
    redoubt_txn *txn = begin(db);
    redoubt_bytes value;
    OK(redoubt_get(txn, "t", S("a"), &value, &failure));
    ck_assert_int_eq(load_u32(value.data), (int64_t)THREADS * ROUNDS);
    commit(txn);
    close_sound(db);
}

START_TEST(every_scan_finds_every_token_once)
{
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++)
        close_sound(play(scheme, REDOUBT_SERIALIZABLE, move_tokens));
    close_sound(play(CONCURRENCY_MVCC, REDOUBT_SNAPSHOT, move_tokens));
}

START_TEST(no_phantom_lets_a_quota_overflow)
{
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++)
        close_sound(play(scheme, REDOUBT_SERIALIZABLE, fill_quota));
}

START_TEST(no_update_is_lost_and_disjoint_transactions_never_conflict)
{
    for (enum concurrency scheme = CONCURRENCY_2PL; scheme <= CONCURRENCY_MVCC; scheme++)
        expect_total_and_close(play(scheme, REDOUBT_SERIALIZABLE, count_up));
    expect_total_and_close(play(CONCURRENCY_2PL, REDOUBT_READ_UNCOMMITTED, count_up));
    expect_total_and_close(play(CONCURRENCY_MVCC, REDOUBT_READ_COMMITTED, count_up));
    expect_total_and_close(play(CONCURRENCY_MVCC, REDOUBT_SNAPSHOT, count_up));
}

START_TEST(preclaimers_never_deadlock)
{
    expect_total_and_close(play(CONCURRENCY_2PL, REDOUBT_SERIALIZABLE, claim_and_count));
}

TESTS("isolation/threads", every_scan_finds_every_token_once, no_phantom_lets_a_quota_overflow,
      no_update_is_lost_and_disjoint_transactions_never_conflict, preclaimers_never_deadlock)

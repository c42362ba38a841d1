/*
 * Decides when the statements of a script run, so that one script gives one output.
 *
 * 1. The conductor reads a statement, gives its session the turn, and waits until every session is
 *    idle, blocked in the engine, or asking for the turn. Then it serves those that can go on, in
 *    the order of their lines. Only then does it read the next statement.
 * 2. A statement that nothing could block runs on the conductor's thread. Any other runs on the
 *    thread of its session.
 * 3. `mutex` guards the states and the turn. `baton` is held by whoever conducts: the reader of the
 *    input or, while that waits for a line, the thread that serves lock time-outs.
 */
#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <time.h>

#include "base/text/units.h"
#include "db/db.h"
#include "db/script/session.h"

#define MAX_SESSIONS 1000 /* that are in use at once */
#define POLL_NS (100 * MICROSECOND_NS)
#define TIME_OUT_POLL_NS (5 * MILLISECOND_NS)

enum state {
    IDLE,
    RUNNING,
    WANTS_TURN
};

struct client {
    struct session session;
    struct runner *runner;
    char table[REDOUBT_MAX_TABLE_NAME_SIZE + 1]; /* empty: the script's */
    struct statement *queue, **queue_end;        /* the first may be under way */
    enum state state;
    bool said_waiting, has_thread;
    pthread_t thread;
    pthread_cond_t may_run;
};

struct runner {
    redoubt_db *db;
    struct text_reader *input;
    const struct script_options *options;
    char table[REDOUBT_MAX_TABLE_NAME_SIZE + 1];
    VECTOR(struct client *) clients;
    bool has_prepared, restart_awaited, giving_up;
    redoubt_error failure; /* the first; its status is 0 until then */

    pthread_mutex_t baton, mutex;
    pthread_cond_t changed;
    struct client *turn;
    _Atomic bool input_ended, closing;
};

static void fail(struct runner *runner, const redoubt_error *error)
{
    bool mistake = error->status == REDOUBT_INVALID || error->status == REDOUBT_NOT_FOUND ||
                   error->status == REDOUBT_NO_TABLE || error->status == REDOUBT_EXISTS;
    if (mistake && runner->options->forgiving)
        runner->options->warn(error->message);
    else if (!runner->failure.status)
        runner->failure = *error;
}

static void await_turn(void *context)
{
    struct client *client = context;
    struct runner *runner = client->runner;
    pthread_mutex_lock(&runner->mutex);
    if (runner->turn != client) {
        client->state = WANTS_TURN;
        pthread_cond_signal(&runner->changed);
        while (client->state == WANTS_TURN)
            pthread_cond_wait(&client->may_run, &runner->mutex);
    }
    pthread_mutex_unlock(&runner->mutex);
}

static int stop_at_prepared(const redoubt_indoubt *entry, void *context)
{
    (void)context;
    return entry->outcome == REDOUBT_IN_DOUBT ? REDOUBT_EXISTS : REDOUBT_OK;
}

static void look_for_prepared(struct runner *runner)
{
    runner->has_prepared =
        redoubt_indoubt_list(runner->db, stop_at_prepared, NULL, NULL) != REDOUBT_OK;
}

static void execute(struct client *client, const struct statement *statement)
{
    struct runner *runner = client->runner;
    redoubt_error error;
    int status = session_execute(&client->session, statement, &error);
    if (status) {
        error.status = status;
        text_prefix(runner->input, (struct text_position){statement->line, 0}, &error);
        fail(runner, &error);
    }
    if (statement->verb >= VERB_PREPARE && statement->verb <= VERB_ABORT_PREPARED)
        look_for_prepared(runner);
}

static void dequeue(struct client *client)
{
    struct statement *done = client->queue;
    client->queue = done->next;
    if (!client->queue)
        client->queue_end = &client->queue;
    free(done);
}

static void *serve(void *argument)
{
    struct client *client = argument;
    struct runner *runner = client->runner;
    pthread_mutex_lock(&runner->mutex);
    while (!runner->closing) {
        if (client->state != RUNNING) {
            pthread_cond_wait(&client->may_run, &runner->mutex);
            continue;
        }
        pthread_mutex_unlock(&runner->mutex);
        execute(client, client->queue);
        pthread_mutex_lock(&runner->mutex);
        dequeue(client);
        client->state = IDLE;
        pthread_cond_signal(&runner->changed);
    }
    pthread_mutex_unlock(&runner->mutex);
    return NULL;
}

/* Twice, since a wait that times out during the first look may release an earlier one. */
static bool is_quiet(const struct runner *runner)
{
    for (size_t i = 0; i < 2 * runner->clients.count; i++) {
        const struct client *client = runner->clients.items[i % runner->clients.count];
        if (client->state == RUNNING && !client->session.watch.waiting)
            return false;
    }
    return true;
}

/* The engine does not announce that a transaction blocks, so this polls. */
static void await_quiet(struct runner *runner)
{
    while (!is_quiet(runner)) {
        struct timespec deadline;
        clock_gettime(CLOCK_MONOTONIC, &deadline);
        uint64_t nanoseconds = (uint64_t)deadline.tv_nsec + POLL_NS;
        deadline.tv_sec += (time_t)(nanoseconds / SECOND_NS);
        deadline.tv_nsec = (long)(nanoseconds % SECOND_NS);
        pthread_cond_timedwait(&runner->changed, &runner->mutex, &deadline);
    }
}

static bool could_block(const struct runner *runner, const struct client *client)
{
    for (size_t i = 0; i < runner->clients.count; i++) {
        const struct client *other = runner->clients.items[i];
        if (other != client && (other->state != IDLE || other->session.txn))
            return true;
    }
    return runner->has_prepared;
}

static bool prepare_thread(struct runner *runner, struct client *client)
{
    redoubt_error error;
    int status = REDOUBT_OK;
    /* The locks of losers that restart is still undoing would show as waits. */
    if (!runner->restart_awaited)
        status = redoubt_await_restart(runner->db, &error);
    runner->restart_awaited = true;
    if (!status && !client->has_thread) {
        int number = pthread_create(&client->thread, NULL, serve, client);
        status = number ? error_system(&error, number, "cannot start a thread") : REDOUBT_OK;
        client->has_thread = !number;
    }
    if (status)
        fail(runner, &error);
    return !status;
}

/* Starts the client's next statement, or lets its current one go on. */
static void give_turn(struct runner *runner, struct client *client)
{
    runner->turn = client;
    if (client->state == IDLE && !could_block(runner, client)) {
        pthread_mutex_unlock(&runner->mutex);
        execute(client, client->queue);
        pthread_mutex_lock(&runner->mutex);
        dequeue(client);
    } else if (client->state == WANTS_TURN || prepare_thread(runner, client)) {
        client->said_waiting &= client->state == WANTS_TURN;
        client->state = RUNNING;
        pthread_cond_signal(&client->may_run);
        await_quiet(runner);
    }
    runner->turn = NULL;
    redoubt_error error;
    if (client->state == RUNNING && !client->said_waiting) {
        client->said_waiting = true;
        fputs("waiting", session_begin_line(&client->session));
        if (session_end_line(&client->session, &error) != REDOUBT_OK)
            fail(runner, &error);
    }
}

static struct client *next_to_run(const struct runner *runner)
{
    struct client *next = NULL;
    for (size_t i = 0; i < runner->clients.count; i++) {
        struct client *client = runner->clients.items[i];
        bool ready = client->state == WANTS_TURN || (client->state == IDLE && client->queue &&
                                                     !runner->failure.status && !runner->giving_up);
        if (ready && (!next || client->queue->line < next->queue->line))
            next = client;
    }
    return next;
}

/* Runs whatever can run. Needs the baton. */
static void settle(struct runner *runner)
{
    pthread_mutex_lock(&runner->mutex);
    await_quiet(runner);
    for (struct client *client; (client = next_to_run(runner));)
        give_turn(runner, client);
    pthread_mutex_unlock(&runner->mutex);
}

static void pause_for(uint64_t duration_ns)
{
    struct timespec left = {(time_t)(duration_ns / SECOND_NS), (long)(duration_ns % SECOND_NS)};
    while (nanosleep(&left, &left) != 0 && errno == EINTR)
        continue;
}

static void *serve_time_outs(void *argument)
{
    struct runner *runner = argument;
    while (!runner->input_ended) {
        pause_for(TIME_OUT_POLL_NS);
        pthread_mutex_lock(&runner->baton);
        settle(runner);
        pthread_mutex_unlock(&runner->baton);
    }
    return NULL;
}

/* A client with nothing to remember can serve another name. */
static int find_client(struct runner *runner, const char *name, struct client **found,
                       redoubt_error *error)
{
    struct client *spare = NULL;
    for (size_t i = 0; i < runner->clients.count; i++) {
        struct client *client = *found = runner->clients.items[i];
        if (strcmp(client->session.name, name) == 0)
            return REDOUBT_OK;
        if (!client->queue && !client->session.txn && !client->session.given_up && !*client->table)
            spare = client;
    }
    if (!spare && runner->clients.count == MAX_SESSIONS)
        return error_set(error, REDOUBT_LIMIT, "more than %d sessions are in use", MAX_SESSIONS);
    if (!spare) {
        if (!vector_reserve(NULL, &runner->clients, runner->clients.count + 1) ||
            !(spare = malloc(sizeof *spare)))
            return error_no_memory(error);
        *spare = (struct client){{runner->db, runner->options}, runner, .queue_end = &spare->queue};
        spare->session.watch.on_wake = await_turn;
        spare->session.watch.context = spare;
        pthread_cond_init(&spare->may_run, NULL);
        runner->clients.items[runner->clients.count++] = spare;
    }
    snprintf(spare->session.name, sizeof spare->session.name, "%s", name);
    *found = spare;
    return REDOUBT_OK;
}

/*
 * Without a name, a statement about the whole database does not queue behind a waiting one: it may
 * be the commit-prepared that ends the wait. It does follow a queued prepare.
 */
static bool jumps_queue(const struct client *client, const struct statement *statement)
{
    if (*statement->session || statement->verb < VERB_COMMIT_PREPARED)
        return false;
    for (const struct statement *queued = client->queue; queued; queued = queued->next)
        if (queued->verb == VERB_PREPARE && statement->verb <= VERB_ABORT_PREPARED &&
            bytes_equal(queued->words[0], statement->words[0]))
            return false;
    return true;
}

/* Takes over the statement. */
static void submit(struct runner *runner, struct statement *statement)
{
    redoubt_error error;
    struct client *client;
    if (find_client(runner, statement->session, &client, &error) != REDOUBT_OK) {
        text_prefix(runner->input, (struct text_position){statement->line, 0}, &error);
        fail(runner, &error);
    } else if (statement->verb == VERB_USE) {
        memcpy(*statement->session ? client->table : runner->table, statement->table,
               sizeof statement->table);
    } else if (jumps_queue(client, statement)) {
        execute(client, statement);
    } else {
        if (!*statement->table)
            memcpy(statement->table, *client->table ? client->table : runner->table,
                   sizeof statement->table);
        *client->queue_end = statement;
        client->queue_end = &statement->next;
        return;
    }
    free(statement);
}

/* Returns false after the last statement. */
static bool conduct_line(struct runner *runner)
{
    redoubt_error error;
    redoubt_bytes line;
    struct statement *statement = NULL;
    int status = text_read_line(runner->input, STATEMENT_MAX_LINE_SIZE, &line, &error);
    if (status == REDOUBT_NOT_FOUND)
        return false;
    pthread_mutex_lock(&runner->baton);
    if (status && !runner->failure.status)
        runner->failure = error;
    if (!runner->failure.status && statement_parse(runner->input, line, &statement, &error))
        fail(runner, &error);
    bool quits = statement && statement->verb == VERB_QUIT;
    uint64_t pause_ns = statement ? statement->duration_ns : 0;
    if (quits || (statement && statement->verb == VERB_SLEEP))
        free(statement);
    else if (statement)
        submit(runner, statement);
    settle(runner);
    bool goes_on = !quits && !runner->failure.status;
    pthread_mutex_unlock(&runner->baton);
    if (pause_ns)
        pause_for(pause_ns);
    return goes_on;
}

static void warn_rolled_back(const struct runner *runner, const struct session *session)
{
    char message[120];
    snprintf(message, sizeof message, "%s%sthe open transaction is rolled back", session->name,
             *session->name ? ": " : "");
    runner->options->warn(message);
}

/* One at a time, since each may release a session that has more to do. */
static void roll_back_idle(struct runner *runner)
{
    for (size_t i = 0; i < runner->clients.count;) {
        struct client *client = runner->clients.items[i++];
        pthread_mutex_lock(&runner->mutex);
        bool open = client->state == IDLE && client->session.txn;
        pthread_mutex_unlock(&runner->mutex);
        if (!open)
            continue;
        redoubt_error error;
        if (!runner->failure.status)
            warn_rolled_back(runner, &client->session);
        if (session_roll_back(&client->session, &error) != REDOUBT_OK)
            fail(runner, &error);
        settle(runner);
        i = 0;
    }
}

/* Whether anything would have been committed if the queue had run. */
static bool queue_commits(const struct client *client)
{
    bool in_txn = client->session.txn;
    for (const struct statement *queued = client->queue; queued; queued = queued->next) {
        enum verb verb = queued->verb;
        if (verb == VERB_COMMIT || (verb >= VERB_PREPARE && verb <= VERB_ABORT_PREPARED) ||
            (!in_txn && verb >= VERB_PUT && verb <= VERB_DROP))
            return true;
        in_txn = verb == VERB_BEGIN || (in_txn && verb != VERB_ABORT);
    }
    return false;
}

static void report_given_up(struct runner *runner, const struct client *client)
{
    redoubt_error error;
    error_format(&error, REDOUBT_BUSY, "given up: it still waits at the end of the input%s",
                 runner->has_prepared ? ", and a transaction is prepared" : "");
    text_prefix(runner->input, (struct text_position){client->queue->line, 0}, &error);
    if (queue_commits(client))
        fail(runner, &error);
    else if (!runner->failure.status)
        runner->options->warn(error.message);
}

/* Ends every wait as a conflict, and drops what was queued behind it. */
static void give_up_waits(struct runner *runner)
{
    pthread_mutex_lock(&runner->mutex);
    for (size_t i = 0; i < runner->clients.count; i++) {
        struct client *client = runner->clients.items[i];
        client->session.cancelled = client->state != IDLE;
        if (client->session.cancelled)
            report_given_up(runner, client);
    }
    runner->giving_up = true;
    pthread_mutex_unlock(&runner->mutex);
    db_cancel_waits(runner->db);
    settle(runner);
}

static void runner_free(struct runner *runner)
{
    runner->closing = true;
    for (size_t i = 0; i < runner->clients.count; i++) {
        struct client *client = runner->clients.items[i];
        pthread_mutex_lock(&runner->mutex);
        pthread_cond_signal(&client->may_run);
        pthread_mutex_unlock(&runner->mutex);
        if (client->has_thread)
            pthread_join(client->thread, NULL);
        while (client->queue)
            dequeue(client);
        pthread_cond_destroy(&client->may_run);
        free(client);
    }
    vector_free(NULL, &runner->clients);
    pthread_cond_destroy(&runner->changed);
    free(runner);
}

static void conduct(struct runner *runner)
{
    pthread_t timekeeper;
    bool timed = runner->options->waits_time_out;
    int number = timed ? pthread_create(&timekeeper, NULL, serve_time_outs, runner) : 0;
    if (number) {
        error_format_system(&runner->failure, number, "cannot start a thread");
        return;
    }
    while (conduct_line(runner))
        continue;
    runner->input_ended = true;
    if (timed)
        pthread_join(timekeeper, NULL);
    /* After a failure, a rollback must not release a waiting write to commit. */
    if (!runner->failure.status)
        roll_back_idle(runner);
    give_up_waits(runner);
    roll_back_idle(runner);
}

int script_run(redoubt_db *db, struct text_reader *input, const struct script_options *options,
               redoubt_error *error)
{
    struct runner *runner = malloc(sizeof *runner);
    if (!runner)
        return error_no_memory(error);
    *runner = (struct runner){db,
                              input,
                              options,
                              "main",
                              .baton = PTHREAD_MUTEX_INITIALIZER,
                              .mutex = PTHREAD_MUTEX_INITIALIZER};
    pthread_condattr_t monotonic;
    pthread_condattr_init(&monotonic);
    pthread_condattr_setclock(&monotonic, CLOCK_MONOTONIC);
    pthread_cond_init(&runner->changed, &monotonic);
    pthread_condattr_destroy(&monotonic);
    look_for_prepared(runner);

    conduct(runner);
    int status = runner->failure.status ? error_copy(error, &runner->failure) : REDOUBT_OK;
    runner_free(runner);
    return status;
}

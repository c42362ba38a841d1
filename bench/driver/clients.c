#include "bench/driver/clients.h"

#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/rng.h"

#define YIELDING_ATTEMPTS 2
#define BACKOFF_START_US UINT64_C(50)
#define BACKOFF_DOUBLINGS 6

struct crew {
    struct store *store;
    const struct workload *workload;
    const struct clients_config *config;
    pthread_barrier_t barrier;
    uint64_t start_ns;
};

struct flight {
    uint64_t ticket, start_ns;
};

struct client {
    struct crew *crew;
    pthread_t thread;
    struct session *session;
    struct rng rng;
    struct stamp stamp;     /* of the next transaction */
    struct flight *flights; /* a ring of config->window, by sequence number */
    uint64_t acknowledged, conflicts, end_ns;
    struct latency latency;
};

static void back_off(struct client *client, unsigned attempt)
{
    client->conflicts++;
    if (attempt < YIELDING_ATTEMPTS) {
        sched_yield();
        return;
    }
    unsigned doublings = MIN(attempt - YIELDING_ATTEMPTS, BACKOFF_DOUBLINGS);
    usleep((useconds_t)rng_below(&client->rng, BACKOFF_START_US << doublings));
}

/* With a ticket, the commit is only under way. */
static void transact(struct client *client, uint64_t *ticket)
{
    struct session *session = client->session;
    for (unsigned attempt = 0;; attempt++) {
        if (workload_attempt(client->crew->workload, session, client->stamp) &&
            (ticket ? store_type.commit_async(session, ticket) : store_type.commit(session)))
            break;
        back_off(client, attempt);
    }
    client->stamp.sequence++;
}

/* Takes the acknowledgements that have come, and waits until at most `allowed` are missing. */
static void collect(struct client *client, uint64_t allowed)
{
    while (client->acknowledged < client->stamp.sequence) {
        struct flight *oldest =
            &client->flights[client->acknowledged % client->crew->config->window];
        bool wait = client->stamp.sequence - client->acknowledged > allowed;
        if (!store_type.is_durable(client->session, oldest->ticket, wait))
            break;
        latency_record(&client->latency, now_ns() - oldest->start_ns);
        client->acknowledged++;
    }
}

/* Returns the time at its end, so that the fastest rows read the clock once a transaction. */
static uint64_t step(struct client *client, uint64_t start_ns)
{
    uint64_t window = client->crew->config->window;
    if (window) {
        struct flight *flight = &client->flights[client->stamp.sequence % window];
        flight->start_ns = start_ns;
        transact(client, &flight->ticket);
        collect(client, window - 1);
        return now_ns();
    }
    transact(client, NULL);
    uint64_t end_ns = now_ns();
    latency_record(&client->latency, end_ns - start_ns);
    client->acknowledged++;
    return end_ns;
}

static void *run_client(void *argument)
{
    struct client *client = argument;
    struct crew *crew = client->crew;
    const struct clients_config *config = crew->config;
    client->session = store_type.connect(crew->store);
    client->flights = allocate(config->window + 1, sizeof *client->flights);
    if (pthread_barrier_wait(&crew->barrier))
        crew->start_ns = now_ns();
    pthread_barrier_wait(&crew->barrier);
    uint64_t time_ns = now_ns();
    do
        time_ns = step(client, time_ns);
    while (config->transactions ? client->stamp.sequence < config->transactions
                                : time_ns - crew->start_ns < config->duration_ns);
    collect(client, 0);
    client->end_ns = now_ns();
    store_type.disconnect(client->session);
    free(client->flights);
    return NULL;
}

void clients_run(struct store *store, const struct workload *workload,
                 const struct clients_config *config, struct clients_result *result)
{
    struct crew crew = {store, workload, config};
    struct client *clients = allocate(config->threads, sizeof *clients);
    if (config->window && !store_type.commit_async)
        die("this engine has no pipelined commit");
    pthread_barrier_init(&crew.barrier, NULL, (unsigned)config->threads);
    for (uint32_t i = 0; i < config->threads; i++) {
        clients[i].crew = &crew;
        clients[i].rng = rng_seeded(i);
        clients[i].stamp.writer = i + 1;
        int status = pthread_create(&clients[i].thread, NULL, run_client, &clients[i]);
        if (status)
            die("cannot start a thread: %s", strerror(status));
    }
    memset(result, 0, sizeof *result);
    for (uint32_t i = 0; i < config->threads; i++) {
        pthread_join(clients[i].thread, NULL);
        result->elapsed_ns = MAX(result->elapsed_ns, clients[i].end_ns - crew.start_ns);
        result->commits[i] = clients[i].acknowledged;
        result->total_commits += clients[i].acknowledged;
        result->conflicts += clients[i].conflicts;
        latency_merge(&result->latency, &clients[i].latency);
    }
    pthread_barrier_destroy(&crew.barrier);
    free(clients);
}

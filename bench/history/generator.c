#include "bench/history/generator.h"

#include <stdlib.h>

#include "base/rng.h"

struct list {
    VECTOR(int64_t) values;
    int64_t last_value;
};

struct client {
    bool running;
    int64_t process;
    uint64_t invoked_at;
    size_t count;
    struct planned {
        size_t key, snapshot; /* how long the list was at the start */
        int64_t value;        /* 0: a read */
    } ops[GENERATOR_MAX_OPS];
};

struct generator {
    const struct generator_options *options;
    struct history *history;
    struct rng rng;
    uint64_t clock;
    VECTOR(struct list) lists;
    size_t *active_keys;
    VECTOR(int64_t) seen;
    bool out_of_memory;
};

static void invoke(struct generator *generator, struct client *client)
{
    const struct generator_options *options = generator->options;
    client->running = true;
    client->invoked_at = generator->clock++;
    client->count = rng_between(&generator->rng, 1, options->ops);
    for (struct planned *op = client->ops; op < client->ops + client->count; op++) {
        size_t *key = &generator->active_keys[rng_below(&generator->rng, options->keys)];
        struct list *list = &generator->lists.items[*key];
        bool appends = rng_one_in(&generator->rng, 2);
        *op = (struct planned){*key, list->values.count, appends ? ++list->last_value : 0};
        if ((uint64_t)list->last_value < options->appends)
            continue;
        if (vector_push(NULL, &generator->lists, (struct list){0}))
            *key = generator->lists.count - 1;
        else
            generator->out_of_memory = true;
    }
}

static void record_read(struct generator *generator, const struct client *client,
                        const struct planned *read)
{
    const struct list *list = &generator->lists.items[read->key];
    bool latest = generator->options->level == GENERATE_SERIAL;
    size_t count = latest ? list->values.count : read->snapshot;
    if (!vector_reserve(NULL, &generator->seen, count + GENERATOR_MAX_OPS)) {
        generator->out_of_memory = true;
        return;
    }
    for (size_t i = 0; i < count; i++)
        generator->seen.items[i] = list->values.items[i];
    for (const struct planned *own = client->ops; own < read; own++)
        if (own->value && own->key == read->key)
            generator->seen.items[count++] = own->value;
    history_read(generator->history, (int64_t)read->key, generator->seen.items, count);
}

/* Whether someone else has appended meanwhile to a key that the client appends to. */
static bool overtaken(const struct generator *generator, const struct client *client)
{
    for (const struct planned *op = client->ops; op < client->ops + client->count; op++)
        if (op->value && generator->lists.items[op->key].values.count != op->snapshot)
            return true;
    return false;
}

static void complete(struct generator *generator, struct client *client)
{
    enum generator_level level = generator->options->level;
    bool conflicts = level != GENERATE_SERIAL && overtaken(generator, client);
    bool commits = !(conflicts && level == GENERATE_SNAPSHOT) && !rng_one_in(&generator->rng, 50);
    enum history_outcome outcome = rng_one_in(&generator->rng, 50) ? HISTORY_INFO
                                   : commits                       ? HISTORY_OK
                                                                   : HISTORY_FAIL;
    uint64_t now = generator->clock++;
    history_add_txn(generator->history,
                    (struct history_txn){now, client->process, client->invoked_at, now, outcome});
    struct planned *end = client->ops + client->count;
    /* A writer that was overtaken reads its own appends on top of the latest lists. */
    for (struct planned *op = client->ops; conflicts && op < end; op++)
        for (const struct planned *own = client->ops; own < op; own++)
            if (own->value && own->key == op->key)
                op->snapshot = generator->lists.items[op->key].values.count;
    for (const struct planned *op = client->ops; op < end; op++) {
        if (op->value)
            history_append(generator->history, (int64_t)op->key, op->value);
        else if (outcome == HISTORY_OK)
            record_read(generator, client, op);
    }
    for (const struct planned *op = client->ops; commits && op < end; op++)
        if (op->value && !vector_push(NULL, &generator->lists.items[op->key].values, op->value))
            generator->out_of_memory = true;
    client->running = false;
    if (outcome == HISTORY_INFO)
        client->process += (int64_t)generator->options->processes;
}

static void run_clients(struct generator *generator, struct client *clients)
{
    const struct generator_options *options = generator->options;
    ASSERT(options->processes);
    for (size_t i = 0; i < options->processes; i++)
        clients[i].process = (int64_t)i;
    for (size_t i = 0; i < options->keys; i++) {
        generator->active_keys[i] = i;
        generator->out_of_memory |= !vector_push(NULL, &generator->lists, (struct list){0});
    }
    for (uint64_t invoked = 0, completed = 0;
         completed < options->txns && !generator->out_of_memory;) {
        struct client *client = &clients[rng_below(&generator->rng, options->processes)];
        if (client->running) {
            complete(generator, client);
            completed++;
        } else if (invoked < options->txns) {
            invoke(generator, client);
            invoked++;
        }
    }
}

struct history *generate_history(const struct generator_options *options)
{
    ASSERT(options->keys && options->appends);
    ASSERT(options->ops && options->ops <= GENERATOR_MAX_OPS);
    struct generator generator = {options, history_new(), rng_seeded(options->seed)};
    generator.active_keys = calloc(options->keys, sizeof *generator.active_keys);
    struct client *clients = calloc(options->processes, sizeof *clients);
    generator.out_of_memory = !generator.history || !generator.active_keys || !clients;
    if (!generator.out_of_memory)
        run_clients(&generator, clients);
    for (size_t i = 0; i < generator.lists.count; i++)
        vector_free(NULL, &generator.lists.items[i].values);
    vector_free(NULL, &generator.lists);
    vector_free(NULL, &generator.seen);
    free(generator.active_keys);
    free(clients);
    if (!generator.out_of_memory)
        return generator.history;
    history_free(generator.history);
    return NULL;
}

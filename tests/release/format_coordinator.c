/*
 * Makes and reads the coordinator's part of the stored-format fixtures, in the current directory.
 * It uses the public API alone. The participants are the database "branch", and a store that exists
 * only to fail at the chosen step:
 *
 *   heuristic   it has rolled back what was then decided to commit
 *   decided     the process dies with the decision durable, before the database hears of it
 *   undecided   the process dies after the database has voted
 *   recover     it behaves; prints what the log holds, and finishes it
 */
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <redoubt/coordinator.h>

static const char *step;
static redoubt_error failure;

static bool at(const char *name)
{
    return strcmp(step, name) == 0;
}

static void must(int status)
{
    if (status != REDOUBT_OK) {
        fprintf(stderr, "format-coordinator: %s\n", failure.message);
        exit(1);
    }
}

static int agree(void *context, redoubt_branch *branch, redoubt_error *error)
{
    (void)context, (void)branch, (void)error;
    return REDOUBT_OK;
}

static int prepare(void *context, redoubt_branch *branch, redoubt_error *error)
{
    if (at("undecided"))
        _Exit(0);
    return agree(context, branch, error);
}

static int commit_prepared(void *context, redoubt_branch *branch, redoubt_error *error)
{
    if (at("decided"))
        _Exit(0);
    if (!at("heuristic"))
        return agree(context, branch, error);
    branch->fate = REDOUBT_FATE_ROLLED_BACK;
    *error = (redoubt_error){.status = REDOUBT_HEURISTIC, .message = "rolled back by hand"};
    return REDOUBT_HEURISTIC;
}

static int list(void *context, uint64_t timeout_ns, redoubt_gid_visitor *visit, void *visit_context,
                redoubt_error *error)
{
    (void)timeout_ns, (void)visit, (void)visit_context;
    return agree(context, NULL, error);
}

static void commit_until_the_failure(redoubt_coordinator *coordinator)
{
    redoubt_global *global;
    redoubt_txn *txn;
    must(redoubt_global_begin(coordinator, &global, &failure));
    if (at("decided")) /* participants are asked and told in the order of joining */
        must(redoubt_global_join(global, "other", NULL, NULL, &failure));
    must(redoubt_global_txn(global, "branch", &txn, &failure));
    must(redoubt_global_join(global, "other", NULL, NULL, &failure));
    must(redoubt_table_create(txn, step, &failure));
    must(redoubt_put(txn, step, redoubt_string("written"), redoubt_string("yes"), &failure));
    if (redoubt_global_commit(global, NULL, &failure) != REDOUBT_HEURISTIC) {
        fprintf(stderr, "format-coordinator: the step \"%s\" was not reached\n", step);
        exit(1);
    }
}

static int print_heuristic(const redoubt_heuristic *entry, void *context)
{
    (void)context;
    printf("heuristic %s decided %d found %d\n", entry->gid, entry->decided, entry->found);
    return REDOUBT_OK;
}

static void print_pending(redoubt_coordinator *coordinator)
{
    uint64_t pending;
    must(redoubt_coordinator_stat(coordinator, "pending", &pending, &failure));
    printf("pending %" PRIu64 "\n", pending);
}

int main(int argc, char **argv)
{
    static const redoubt_participant other = {
        .size = sizeof other,
        .kind = "other",
        .begin = agree,
        .prepare = prepare,
        .commit = agree,
        .rollback = agree,
        .commit_prepared = commit_prepared,
        .rollback_prepared = agree,
        .forget = agree,
        .list = list,
    };
    if (argc != 2) {
        fputs("usage: format-coordinator heuristic|decided|undecided|recover\n", stderr);
        return 2;
    }
    step = argv[1];

    redoubt_options *options;
    redoubt_db *db;
    redoubt_coordinator *coordinator;
    must(redoubt_options_new(&options, &failure));
    must(redoubt_options_set(options, "segment_size", "1M", &failure));
    must(redoubt_open("branch", options, &db, &failure));
    redoubt_options_free(options);
    must(redoubt_coordinator_open("coordinator", &coordinator, &failure));
    must(redoubt_coordinator_set(coordinator, "retry_interval", "0", &failure));
    must(redoubt_coordinator_add_db(coordinator, "branch", db, &failure));
    must(redoubt_coordinator_add(coordinator, "other", &other, NULL, &failure));
    if (at("recover")) {
        print_pending(coordinator);
        must(redoubt_heuristic_list(coordinator, print_heuristic, NULL, &failure));
        must(redoubt_coordinator_recover(coordinator, &failure));
        print_pending(coordinator);
    } else {
        commit_until_the_failure(coordinator);
    }
    must(redoubt_coordinator_close(coordinator, &failure));
    must(redoubt_close(db, &failure));
    return 0;
}

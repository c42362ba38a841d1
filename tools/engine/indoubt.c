#include <inttypes.h>

#include "base/text/escape.h"
#include "base/text/json.h"
#include "base/text/timestamp.h"
#include "restart/engine.h"
#include "tools/engine/settings.h"

#define SECOND_US 1000000

enum action {
    ACTION_COMMIT,
    ACTION_ABORT,
    ACTION_FORGET,
    ACTION_LIST,
};

struct request {
    enum action action;
    const char *gid; /* or NULL, to go by txn_id */
    uint64_t txn_id;
    bool json;
};

struct listing {
    struct json *json; /* NULL for text */
    int64_t now_us;
    uint64_t in_doubt, decided;
};

static const char *const state_names[] = {"in-doubt", "heuristic-commit", "heuristic-abort"};

/* The two largest units. */
static void print_age(int64_t age_us)
{
    int64_t s = age_us / SECOND_US;
    char text[48];
    if (s >= 86400)
        snprintf(text, sizeof text, "%" PRId64 "d%" PRId64 "h", s / 86400, s / 3600 % 24);
    else if (s >= 3600)
        snprintf(text, sizeof text, "%" PRId64 "h%" PRId64 "m", s / 3600, s / 60 % 60);
    else if (s >= 60)
        snprintf(text, sizeof text, "%" PRId64 "m%" PRId64 "s", s / 60, s % 60);
    else
        snprintf(text, sizeof text, "%" PRId64 "s", s);
    printf("%-8s", text);
}

static int print_entry(const redoubt_indoubt *entry, void *context)
{
    struct listing *listing = context;
    int64_t age_us = entry->prepared_at_us < listing->now_us && entry->prepared_at_us >= 0
                         ? listing->now_us - entry->prepared_at_us
                         : 0;
    if (listing->json) {
        char time[TIMESTAMP_SIZE];
        timestamp_format(time, entry->prepared_at_us);
        json_begin_object(listing->json, NULL);
        json_put_bytes(listing->json, "gid", entry->gid);
        json_put_uint(listing->json, "txn", entry->txn_id);
        json_put_text(listing->json, "state", state_names[entry->outcome]);
        json_put_text(listing->json, "prepared_at", time);
        json_put_real(listing->json, "age_seconds", (double)age_us / SECOND_US);
        json_end_object(listing->json);
    } else {
        if (listing->in_doubt + listing->decided == 0)
            printf("%-10s  %-8s  %-16s  %s\n", "TXN", "AGE", "STATE", "GID");
        printf("%-10" PRIu64 "  ", entry->txn_id);
        print_age(age_us);
        printf("  %-16s  ", state_names[entry->outcome]);
        escape_word(stdout, entry->gid);
        putchar('\n');
    }
    ++*(entry->outcome == REDOUBT_IN_DOUBT ? &listing->in_doubt : &listing->decided);
    return REDOUBT_OK;
}

static int list(redoubt_db *db, bool as_json, redoubt_error *error)
{
    struct json json = {.out = stdout};
    struct listing listing = {as_json ? &json : NULL, env_wall_us(db_engine(db)->env)};
    if (as_json) {
        json_begin_object(&json, NULL);
        json_begin_array(&json, "transactions");
    }
    TRY(redoubt_indoubt_list(db, print_entry, &listing, error));
    if (as_json) {
        json_end_array(&json);
        json_put_uint(&json, "in_doubt", listing.in_doubt);
        json_put_uint(&json, "heuristic", listing.decided);
        json_end_object(&json);
    } else if (listing.in_doubt + listing.decided == 0) {
        puts("Nothing is in doubt.");
    }
    return REDOUBT_OK;
}

struct choice {
    const struct request *request;
    uint8_t gid[REDOUBT_MAX_GID_SIZE];
    size_t size; /* 0 until it is found */
};

static int choose(const redoubt_indoubt *entry, void *context)
{
    struct choice *choice = context;
    const struct request *request = choice->request;
    if (request->gid ? bytes_equal(entry->gid, redoubt_string(request->gid))
                     : entry->txn_id == request->txn_id)
        choice->size = (size_t)(encode_raw(choice->gid, entry->gid) - choice->gid);
    return REDOUBT_OK;
}

static int act(redoubt_db *db, const struct request *request, redoubt_error *error)
{
    static const char *const reports[] = {"committed", "aborted", "forgot"};
    struct choice choice = {request};
    TRY(redoubt_indoubt_list(db, choose, &choice, error));
    if (!choice.size)
        return error_set(error, REDOUBT_INVALID,
                         "no prepared transaction has that %s. Nothing was changed.\n"
                         "Without options, this command lists them.",
                         request->gid ? "global id" : "number");
    redoubt_bytes gid = bytes_of(choice.gid, choice.size);
    int status =
        request->action == ACTION_FORGET
            ? redoubt_indoubt_forget(db, gid, error)
            : redoubt_indoubt_decide(db, gid,
                                     request->action == ACTION_COMMIT ? REDOUBT_HEURISTIC_COMMIT
                                                                      : REDOUBT_HEURISTIC_ABORT,
                                     error);
    if (status == REDOUBT_HEURISTIC)
        status = error->status = REDOUBT_INVALID;
    if (status != REDOUBT_OK || request->json)
        return status;
    printf("%s ", reports[request->action]);
    escape_word(stdout, gid);
    puts(request->action == ACTION_FORGET ? "" : ", and will tell its coordinator so");
    return REDOUBT_OK;
}

static int serve(const char *path, const struct settings *settings, const struct request *request,
                 redoubt_error *error)
{
    struct engine_config config = engine_config_default();
    config.create = config.instant_restart = false;
    redoubt_db *db;
    TRY(settings_open(settings, path, &config, &db, error));
    int status = request->action == ACTION_LIST ? REDOUBT_OK : act(db, request, error);
    if (status == REDOUBT_OK && (request->action == ACTION_LIST || request->json))
        status = list(db, request->json, error);
    return settings_close(db, status, error);
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct settings settings = {0};
    struct request request = {ACTION_LIST};
    bool wanted[ACTION_LIST] = {0}, by_number = false;
    const struct cli_option options[] = {
        {"commit", NULL, CLI_FLAG, &wanted[ACTION_COMMIT], "commit it without its coordinator"},
        {"abort", NULL, CLI_FLAG, &wanted[ACTION_ABORT], "abort it without its coordinator"},
        {"forget", NULL, CLI_FLAG, &wanted[ACTION_FORGET],
         "drop the record of such a decision, if the coordinator is gone for good"},
        {"txn", "N", CLI_COUNT, &request.txn_id, "name it by its number instead of GID",
         .given = &by_number},
        SETTINGS_OPTIONS(settings),
        {"json", NULL, CLI_FLAG, &request.json, "print what is left as one JSON object"},
        {NULL},
    };
    struct cli_operands operands = {1, 2};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    request.gid = operands.items[1];
    int actions = 0, names = (request.gid != NULL) + by_number;
    for (enum action action = 0; action < ACTION_LIST; action++)
        if (wanted[action]) {
            request.action = action;
            actions++;
        }
    if (actions > 1 || actions != names)
        return cli_misuse(command, "to decide a transaction, give one of --commit, --abort and "
                                   "--forget, and either its GID or --txn");
    redoubt_error error;
    return serve(operands.items[0], &settings, &request, &error) == REDOUBT_OK ? CLI_FINE
                                                                               : cli_fail(&error);
}

const struct cli_command indoubt_command = {
    "indoubt",
    "list the prepared transactions of a database, or decide one",
    "DB [GID]",
    "Restarts the database, and lists the transactions that have voted yes and wait\n"
    "for their coordinator, oldest first. They keep their locks until then.\n\n"
    "If the coordinator cannot be brought back in time, decide one yourself. That is\n"
    "a heuristic decision: if the other participants go the other way, the data no\n"
    "longer agrees. It stays listed until the coordinator has been told.",
    "redoubt indoubt shop\n"
    "redoubt indoubt shop --abort order-17",
    run,
};

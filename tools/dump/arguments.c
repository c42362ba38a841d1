/* The options of `redoubt dump`, and the query that they make. */
#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>

#include "base/text/timestamp.h"
#include "base/text/units.h"
#include "tools/cli/cli.h"
#include "tools/dump/dump.h"

#define MAX_DRAWN_TXNS 10000

struct arguments {
    const char *since, *until;
    struct cli_texts txns, types, outcomes, tables, keys, hex_keys, pages;
    bool list_txns, stats;
};

typedef int word_taker(const char *word, void *target, redoubt_error *error);

static int too_many(redoubt_error *error)
{
    return error_set(error, REDOUBT_LIMIT, "more than %d values", LOG_FILTER_MAX);
}

static int take_number(const char *word, void *target, redoubt_error *error)
{
    struct log_numbers *list = target;
    if (list->count == LOG_FILTER_MAX)
        return too_many(error);
    return units_parse_count(word, &list->items[list->count++], error);
}

static int take_type(const char *word, void *target, redoubt_error *error)
{
    const char *names[RECORD_TYPE_LIMIT + 1] = {0};
    unsigned types[RECORD_TYPE_LIMIT], count = 0;
    for (unsigned type = 0; type < RECORD_TYPE_LIMIT; type++) {
        if (record_kind_of(type)) {
            names[count] = record_kind_of(type)->name;
            types[count++] = type;
        }
    }
    int index;
    TRY(units_parse_choice(word, names, &index, error));
    *(uint64_t *)target |= UINT64_C(1) << types[index];
    return REDOUBT_OK;
}

static int take_outcome(const char *word, void *target, redoubt_error *error)
{
    int index;
    TRY(units_parse_choice(word, log_outcome_names, &index, error));
    *(unsigned *)target |= 1u << index;
    return REDOUBT_OK;
}

/* Each text is a list with commas. */
static int take_lists(const char *option, const struct cli_texts *texts, word_taker *take,
                      void *target, redoubt_error *error)
{
    int status = REDOUBT_OK;
    for (size_t i = 0; i < texts->count && status == REDOUBT_OK; i++) {
        char *copy = strdup(texts->items[i]);
        if (!copy)
            return error_no_memory(error);
        for (char *rest = copy, *word; status == REDOUBT_OK && (word = strsep(&rest, ","));)
            status = take(word + strspn(word, " "), target, error);
        free(copy);
    }
    if (status != REDOUBT_OK)
        error_prefix(error, "%s", option);
    return status;
}

static int take_hex(const char *text, struct blob *bytes, redoubt_error *error)
{
    for (const char *at = text + (strncasecmp(text, "0x", 2) ? 0 : 2); *at; at += 2) {
        if (!isxdigit((unsigned char)at[0]) || !isxdigit((unsigned char)at[1]))
            return error_set(error, REDOUBT_INVALID,
                             "--key-hex: \"%.64s\" is not pairs of hex digits, such as 00ff", text);
        if (!vector_push(NULL, bytes, (uint8_t)strtoul((char[]){at[0], at[1], 0}, NULL, 16)))
            return error_no_memory(error);
    }
    return REDOUBT_OK;
}

static int take_names(const struct arguments *given, struct dump *dump, redoubt_error *error)
{
    struct log_names *tables = &dump->query.filter.tables, *keys = &dump->query.filter.keys;
    if (given->keys.count + given->hex_keys.count > LOG_FILTER_MAX)
        return error_set(error, REDOUBT_LIMIT, "more than %d keys", LOG_FILTER_MAX);
    for (size_t i = 0; i < given->tables.count; i++) {
        if (!*given->tables.items[i])
            return error_set(error, REDOUBT_INVALID, "--table: a table's name cannot be empty");
        tables->items[tables->count++] = redoubt_string(given->tables.items[i]);
    }
    for (size_t i = 0; i < given->keys.count; i++)
        keys->items[keys->count++] = redoubt_string(given->keys.items[i]);
    for (size_t i = 0; i < given->hex_keys.count; i++) {
        TRY(take_hex(given->hex_keys.items[i], &dump->key_bytes[i], error));
        keys->items[keys->count++] = blob_bytes(&dump->key_bytes[i]);
    }
    return REDOUBT_OK;
}

static int take_time(const char *option, const char *text, int64_t *time_us, redoubt_error *error)
{
    struct timestamp time;
    char utc[TIMESTAMP_SIZE];
    if (!text)
        return REDOUBT_OK;
    if (timestamp_parse(text, &time, error) != REDOUBT_OK) {
        error_prefix(error, "%s", option);
        return REDOUBT_INVALID;
    }
    if (time.zone_assumed)
        cli_message("%s names no time zone, so local time (%s) is assumed: %s", option, time.zone,
                    timestamp_format(utc, time.time_us));
    *time_us = time.time_us;
    return REDOUBT_OK;
}

static int make_filter(const struct arguments *given, struct dump *dump, redoubt_error *error)
{
    struct log_filter *filter = &dump->query.filter;
    TRY(take_lists("--txn", &given->txns, take_number, &filter->txns, error));
    TRY(take_lists("--page", &given->pages, take_number, &filter->pages, error));
    TRY(take_lists("--type", &given->types, take_type, &filter->types, error));
    TRY(take_lists("--outcome", &given->outcomes, take_outcome, &filter->outcomes, error));
    TRY(take_names(given, dump, error));
    TRY(take_time("--since", given->since, &filter->since_us, error));
    TRY(take_time("--until", given->until, &filter->until_us, error));
    if (filter->from_lsn > filter->to_lsn)
        return error_set(error, REDOUBT_INVALID, "--from-lsn lies after --to-lsn");
    if (filter->since_us > filter->until_us)
        return error_set(error, REDOUBT_INVALID, "--since lies after --until");
    dump->query.fates = filter->keys.count > 0;
    return REDOUBT_OK;
}

static int choose_view(const struct arguments *given, const struct dump *dump, enum dump_view *view,
                       redoubt_error *error)
{
    *view = dump->html         ? DUMP_HTML
            : given->stats     ? DUMP_STATS
            : given->list_txns ? DUMP_TXNS
                               : DUMP_RECORDS;
    if (given->stats && (given->list_txns || dump->html))
        return error_set(error, REDOUBT_INVALID, "--stats cannot go with --txns or --html");
    if (dump->html && dump->json)
        return error_set(error, REDOUBT_INVALID, "--html cannot go with --json");
    if (dump->follow && (dump->query.reverse || given->stats || dump->html))
        return error_set(error, REDOUBT_INVALID,
                         "--follow cannot go with --reverse, --stats or --html");
    if (dump->html && dump->limit != UINT64_MAX && dump->limit > MAX_DRAWN_TXNS)
        return error_set(error, REDOUBT_LIMIT, "--html draws at most %d transactions",
                         MAX_DRAWN_TXNS);
    if (dump->limit == 0)
        return error_set(error, REDOUBT_INVALID, "--limit must be at least 1");
    return REDOUBT_OK;
}

bool dump_parse(const struct cli_command *command, int argc, char **argv, struct dump *dump,
                enum dump_view *view, int *exit_status)
{
    struct arguments given = {0};
    struct log_query *query = &dump->query;
    log_filter_init(&query->filter);
    const struct cli_option options[] = {
        {"from-lsn", "LSN", CLI_COUNT, &query->filter.from_lsn, "start at this LSN"},
        {"to-lsn", "LSN", CLI_COUNT, &query->filter.to_lsn, "end with this LSN"},
        {"since", "TIME", CLI_TEXT, &given.since,
         "from this time on, such as 2025-03-09T14:05Z; local time if it names no zone"},
        {"until", "TIME", CLI_TEXT, &given.until, "up to this time"},
        {"txn", "N,...", CLI_TEXTS, &given.txns, "only these transactions"},
        {"type", "TYPE,...", CLI_TEXTS, &given.types,
         "only these types: insert, update, delete, commit, abort, prepare, compensation, "
         "checkpoint and the others that --stats lists"},
        {"table", "NAME", CLI_TEXTS, &given.tables, "only this table"},
        {"key", "KEY", CLI_TEXTS, &given.keys, "only changes to this key"},
        {"key-hex", "HEX", CLI_TEXTS, &given.hex_keys, "likewise, for a key of any bytes"},
        {"page", "N,...", CLI_TEXTS, &given.pages, "only changes to these pages"},
        {"outcome", "O,...", CLI_TEXTS, &given.outcomes,
         "only transactions that are committed, aborted, in-doubt, loser, running or unknown"},
        {"limit", "N", CLI_COUNT, &dump->limit, "stop after N records or transactions"},
        {"reverse", NULL, CLI_FLAG, &query->reverse, "newest first"},
        {"follow", NULL, CLI_FLAG, &dump->follow, "at the end, wait for more"},
        {"keep-going", NULL, CLI_FLAG, &query->keep_going,
         "go on past damage; the exit status is still 1"},
        {"txns", NULL, CLI_FLAG, &given.list_txns,
         "a line for each transaction that has a matching record, with its outcome"},
        {"stats", NULL, CLI_FLAG, &given.stats, "count records and bytes by type"},
        {"html", "FILE", CLI_OUTPUT, &dump->html,
         "draw the last 100 transactions (see --limit) on a time line"},
        {"full", NULL, CLI_FLAG, &dump->full, "never shorten a value"},
        {"verbose", NULL, CLI_FLAG, &dump->verbose,
         "add each record's place and links, and a checkpoint's transactions and dirty pages"},
        {"json", NULL, CLI_FLAG, &dump->json, "one JSON object a line"},
        {NULL},
    };
    struct cli_operands operands = {.least = 1, .most = 1};
    redoubt_error error;
    if (!cli_parse(command, argc, argv, options, &operands, exit_status))
        return false;
    dump->path = operands.items[0];
    if (choose_view(&given, dump, view, &error) || make_filter(&given, dump, &error)) {
        *exit_status = cli_misuse(command, "%s", error.message);
        return false;
    }
    return true;
}

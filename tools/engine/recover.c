#include <inttypes.h>
#include <stdlib.h>

#include "base/text/escape.h"
#include "base/text/json.h"
#include "base/text/units.h"
#include "restart/engine.h"
#include "tools/engine/settings.h"
#include "tools/media/salvage.h"
#include "txn/records/types.h"

#define DEFAULT_SHOWN 10
#define MAX_SHOWN_BYTES 40

/* The first records that one pass applied, as text. */
struct listing {
    FILE *out;
    char *text;
    size_t size;
    uint64_t seen;
};

struct account {
    uint64_t most_shown;
    struct listing passes[PASS_UNDO + 1];
    struct restart_report report;
    const char *io_name;
    struct media_run salvage;
};

static void print_record(FILE *out, const struct record *record)
{
    const struct record_kind *kind = record_kind_of(record->type);
    struct record_fields fields = {0};
    fprintf(out, "  LSN %" PRIu64 "  ", record->lsn);
    if (record->txn)
        fprintf(out, "txn %" PRIu64 "  ", record->txn);
    fputs(kind->name, out);
    kind->describe(record, &fields);
    for (const struct record_field *field = fields.items; field < fields.items + fields.count;
         field++) {
        fprintf(out, " %s=", field->name);
        if (field->kind != FIELD_BYTES)
            fprintf(out, "%" PRIu64, field->number);
        else if (field->bytes.size > MAX_SHOWN_BYTES)
            fprintf(out, "(%zu bytes)", field->bytes.size);
        else
            escape_word(out, field->bytes);
    }
    fputc('\n', out);
}

static void observe(void *context, enum restart_pass pass, const struct record *record)
{
    static const char *const names[] = {"analysis", "REDO", "UNDO"};
    struct account *account = context;
    struct listing *listing = &account->passes[pass];
    if (listing->seen++ < account->most_shown && listing->out)
        print_record(listing->out, record);
    if (listing->seen % 1024 == 0)
        cli_progress("%s: %" PRIu64 " records", names[pass], listing->seen);
}

static double milliseconds(uint64_t duration_ns)
{
    return (double)duration_ns / MILLISECOND_NS;
}

static void print_pass(const struct account *account, enum restart_pass pass)
{
    const struct listing *listing = &account->passes[pass];
    if (listing->out && fflush(listing->out) == 0)
        fwrite(listing->text, 1, listing->size, stdout);
    if (account->most_shown && listing->seen > account->most_shown)
        printf("  and %" PRIu64 " more\n", listing->seen - account->most_shown);
}

static void print_text(const struct account *account)
{
    const struct restart_report *report = &account->report;
    salvage_print(&account->salvage);
    if (report->was_closed)
        puts("It was closed cleanly.");
    printf("analysis: read %" PRIu64 " records from the checkpoint at LSN %" PRIu64
           " to %s at LSN %" PRIu64 "\n",
           report->records, report->checkpoint_lsn,
           report->torn_tail ? "a torn tail, which was cut," : "the end", report->end_lsn);
    printf("  %" PRIu64 " winner%s, %" PRIu64 " loser%s, %" PRIu64 " in doubt; %" PRIu64
           " page%s may be behind\n",
           report->winners, cli_plural(report->winners), report->losers, cli_plural(report->losers),
           report->in_doubt, report->dirty_pages, cli_plural(report->dirty_pages));
    if (report->torn_pages)
        printf("  %" PRIu64 " torn page%s repaired\n", report->torn_pages,
               cli_plural(report->torn_pages));
    printf("REDO: redid %" PRIu64 " record%s\n", report->redone, cli_plural(report->redone));
    print_pass(account, PASS_REDO);
    printf("UNDO: undid %" PRIu64 " record%s\n", report->undone, cli_plural(report->undone));
    print_pass(account, PASS_UNDO);
    if (report->in_doubt)
        puts("Transactions in doubt keep their locks until they are decided; see redoubt indoubt.");
}

static void print_json(const struct account *account)
{
    const struct restart_report *report = &account->report;
    struct json json = {.out = stdout};
    json_begin_object(&json, NULL);
    json_put_uint(&json, "winners", report->winners);
    json_put_uint(&json, "losers", report->losers);
    json_put_uint(&json, "in_doubt", report->in_doubt);
    json_put_uint(&json, "redone", report->redone);
    json_put_uint(&json, "undone", report->undone);
    json_put_bool(&json, "was_closed", report->was_closed);
    json_put_bool(&json, "torn_tail", report->torn_tail);
    json_put_uint(&json, "torn_pages", report->torn_pages);
    json_put_uint(&json, "dirty_pages", report->dirty_pages);
    json_put_uint(&json, "records", report->records);
    json_put_uint(&json, "checkpoint_lsn", report->checkpoint_lsn);
    json_put_uint(&json, "redo_lsn", report->redo_lsn);
    json_put_uint(&json, "end_lsn", report->end_lsn);
    json_put_real(&json, "analysis_ms", milliseconds(report->analysis_ns));
    json_put_real(&json, "redo_ms", milliseconds(report->redo_ns));
    json_put_real(&json, "undo_ms", milliseconds(report->undo_ns));
    json_put_text(&json, "io", account->io_name);
    salvage_put(&json, &account->salvage);
    json_end_object(&json);
}

static int restart(const char *path, const struct settings *settings, struct account *account,
                   redoubt_error *error)
{
    struct engine_config config = engine_config_default();
    config.create = config.instant_restart = false;
    config.observe = observe;
    config.observe_context = account;
    redoubt_db *db;
    TRY(settings_open(settings, path, &config, &db, error));
    int status = redoubt_await_restart(db, error);
    account->report = db_engine(db)->restart.report;
    account->io_name = redoubt_io_name(db);
    status = settings_close(db, status, error);
    cli_progress_end();
    return status;
}

static int run(const struct cli_command *command, int argc, char **argv)
{
    struct account account = {DEFAULT_SHOWN};
    struct settings settings = {0};
    bool json = false, salvage = false;
    const struct cli_option options[] = {
        {"show", "N", CLI_COUNT, &account.most_shown,
         "list this many records of each pass (default 10)"},
        {"salvage", NULL, CLI_FLAG, &salvage, "if the log is damaged, give up all from there on"},
        SETTINGS_OPTIONS(settings),
        {"json", NULL, CLI_FLAG, &json, "print one JSON object"},
        {NULL},
    };
    struct cli_operands operands = {1, 1};
    int exit_status;
    if (!cli_parse(command, argc, argv, options, &operands, &exit_status))
        return exit_status;
    struct listing *const end = account.passes + COUNT_OF(account.passes);
    for (struct listing *listing = &account.passes[PASS_REDO]; listing < end; listing++)
        listing->out = open_memstream(&listing->text, &listing->size);
    redoubt_error error;
    int status = restart(operands.items[0], &settings, &account, &error);
    account.salvage.cache = settings.cache;
    account.salvage.io = settings.io;
    if (status == REDOUBT_CORRUPT && salvage &&
        (status = salvage_run(&account.salvage, operands.items[0], &error)) == REDOUBT_OK)
        status = restart(operands.items[0], &settings, &account, &error);
    if (status == REDOUBT_OK)
        (json ? print_json : print_text)(&account);
    else if (!json)
        salvage_print(&account.salvage);
    if (status == REDOUBT_OK && salvage && !json && !account.salvage.job.report.cut_lsn)
        puts("There was no need to salvage: nothing was given up.");
    for (struct listing *listing = &account.passes[PASS_REDO]; listing < end; listing++) {
        if (listing->out)
            fclose(listing->out);
        free(listing->text);
    }
    return media_run_end(&account.salvage, status, &error);
}

const struct cli_command recover_command = {
    "recover",
    "restart a database to the end, and tell what that did",
    "DB",
    "Runs analysis, REDO and UNDO to the end, closes the database, and gives an\n"
    "account of the three passes. Winners are the transactions that committed after\n"
    "the last checkpoint; losers are those that had not ended. Opening a database\n"
    "does the same by itself. Exits 1 if damage stops it.\n"
    "\n"
    "--salvage then keeps everything before damage in the log, if no page holds a\n"
    "later change. It gives up acknowledged commits, lists them, and sets the old log\n"
    "aside. It needs room for a copy of the data file.",
    "redoubt recover shop",
    run,
};

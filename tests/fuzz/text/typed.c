/* The targets that read text which people type or other programs print. */
#include <stdlib.h>

#include "base/text/timestamp.h"
#include "base/text/units.h"
#include "db/script/script.h"
#include "db/script/statement.h"
#include "db/transfer/transfer.h"
#include "fault-inject/disk/must.h"
#include "tests/fuzz/stored/world.h"
#include "tools/cli/cli.h"

extern const struct cli_command history_command;

/* Imports the text into a new database. Returns its export, from malloc, or NULL. */
static char *import_and_export(struct env *env, const char *path, redoubt_bytes text, bool print)
{
    struct engine_config config = world_config(env);
    struct text_reader *reader;
    redoubt_error error;
    redoubt_db *db;
    char *exported = NULL;
    size_t size;
    SOUND(db_open(path, &config, &db, &error));
    SOUND(text_open_memory("input", text, &reader, &error));
    if (transfer_import(db, reader, "main", &(struct transfer_totals){0}, &error) == REDOUBT_OK) {
        FILE *out = must(open_memstream(&exported, &size));
        SOUND(transfer_export(db, &(struct export_options){.print = print}, out,
                              &(struct transfer_totals){0}, &error));
        fclose(out);
    }
    text_close(reader);
    SOUND(redoubt_close(db, &error));
    return exported;
}

/* What was imported must come back the same from its own export. */
static bool import_twice(struct env *env, const void *context)
{
    const redoubt_bytes *input = context;
    char *first = import_and_export(env, "first", *input, input->size % 2);
    if (!first)
        return false;
    char *second = import_and_export(env, "second", redoubt_string(first), input->size % 2);
    REQUIRE(!*first || (second && strcmp(first, second) == 0));
    free(first);
    free(second);
    return true;
}

static bool run_import(redoubt_bytes input)
{
    return world_run(NULL, import_twice, &input);
}

/* Parses every line. `crash` and `sleep` would do just that to the fuzzer. */
static bool is_harmless(redoubt_bytes script)
{
    struct text_reader *reader;
    redoubt_error error;
    redoubt_bytes line;
    bool harmless = true;
    SOUND(text_open_memory("input", script, &reader, &error));
    while (text_read_line(reader, STATEMENT_MAX_LINE_SIZE, &line, &error) == REDOUBT_OK) {
        struct statement *statement = NULL;
        if (statement_parse(reader, line, &statement, &error) == REDOUBT_OK && statement)
            harmless &= statement->verb != VERB_CRASH && statement->duration_ns <= MILLISECOND_NS;
        free(statement);
    }
    text_close(reader);
    return harmless;
}

static void ignore_warning(const char *message)
{
    (void)message;
}

/* On real files, because sessions are real threads. */
static bool run_script(redoubt_bytes input)
{
    if (!is_harmless(input))
        return false;
    struct engine_config config = world_config(NULL);
    struct script_options options = {fuzz_terminal(), ignore_warning, input.size % 3 == 0};
    struct text_reader *reader;
    redoubt_error error;
    redoubt_db *db;
    config.backend = ENV_PREAD;
    config.txn.lock_timeout_ns = engine_config_default().txn.lock_timeout_ns;
    config.txn.concurrency = (enum concurrency)(input.size / 3 % 4);
    fuzz_remove("db");
    SOUND(db_open(fuzz_path("db"), &config, &db, &error));
    SOUND(text_open_memory("input", input, &reader, &error));
    int status = script_run(db, reader, &options, &error);
    text_close(reader);
    SOUND(redoubt_close(db, &error));
    return status == REDOUBT_OK;
}

static bool run_history(redoubt_bytes input)
{
    static const char *const views[] = {"--json", "--dot", NULL};
    fuzz_write("history", input);
    const char *words[] = {fuzz_path("history"), views[input.size % COUNT_OF(views)], NULL};
    return fuzz_command(&history_command, words) != CLI_USAGE;
}

/* A time that was read must print so that it reads back the same. Sizes and durations ride along.
 */
static bool run_timestamp(redoubt_bytes input)
{
    char *text = must(strndup(input.size ? input.data : "", input.size)), printed[TIMESTAMP_SIZE];
    struct timestamp read, again;
    redoubt_error error;
    uint64_t number;
    bool accepted = timestamp_parse(text, &read, &error) == REDOUBT_OK;
    if (accepted && (timestamp_parse(timestamp_format(printed, read.time_us), &again, &error) ||
                     again.time_us != read.time_us))
        fuzz_fail("%s does not read back", printed);
    if (input.size >= 8)
        timestamp_format(printed, (int64_t)load_u64(input.data));
    accepted |= units_parse_count(text, &number, &error) == REDOUBT_OK;
    accepted |= units_parse_size(text, &number, &error) == REDOUBT_OK;
    accepted |= units_parse_duration(text, &number, &error) == REDOUBT_OK;
    free(text);
    return accepted;
}

static const char *const import_seeds[] = {
    "VERSION=3\nformat=bytevalue\ndatabase=t\ntype=btree\ndb_pagesize=4096\nHEADER=END\n"
    " 6b6579\n 76616c7565\n 00\n \nDATA=END\n",
    "VERSION=3\r\nformat=print\r\ntype=hash\r\nHEADER=END\r\n k\\\\ey\r\n v\\0a\\1b\r\nDATA=END\r\n"
    "VERSION=3\nformat=print\ndatabase=a\\20b\nmapsize=1048576\nduplicates=0\nHEADER=END\nDATA="
    "END\n",
    NULL,
};

static const char *const script_seeds[] = {
    "use t # comment\nput a 1\nbegin\nput \"b \\x1b\\n\" \"\"\nsavepoint s\ndel a\nrollback s\n"
    "get a\nscan a z\ncommit\ntables\ndrop t\ncheckpoint\nflush\nsleep 1us\nquit\n",
    "put a 1\nput b 2\nT1: begin\nT2: begin\nT1: put a 3\nT2: put b 4\nT1: get b\nT2: get a\n"
    "T1: commit\nT2: abort\nT3: begin serializable\nT3: scan\n",
    "begin\nput k v\nprepare g\nT1: get k\ncommit-prepared g\n"
    "T2: begin\nT2: put j v\nT2: prepare h\nabort-prepared h\n",
    NULL,
};

static const char *const history_seeds[] = {
    "{:type :invoke, :f :txn, :process 0, :index 0, :value [[:append :x 1] [:r :y nil]]}\n"
    "{:type :invoke, :f :txn, :process 1, :index 1, :value [[:append :y 1] [:r :x nil]]}\n"
    "{:type :ok, :f :txn, :process 0, :index 2, :value [[:append :x 1] [:r :y []]]}\n"
    "{:type :ok, :f :txn, :process 1, :index 3, :value [[:append :y 1] [:r :x []]]} ; skew\n"
    "{:type :info, :process :nemesis, :f :start, :value #{\"n1\" \\c 1.5e3 #inst \"0\"}}\n"
    "{:type :ok, :process 2, :time 9, :value [[:r :x [1]] [:r :y (1)] #_ [:r 0 0]]}\n",
    "[{\"type\":\"ok\",\"process\":0,\"value\":[[\"append\",1,1],[\"append\",\"\\u001b\",2]]},\n"
    "{\"type\":\"fail\",\"process\":1,\"value\":[[\"append\",1,3]],\"error\":[true,null]},\n"
    "{\"type\":\"ok\",\"process\":2,\"value\":[[\"append\",1,2],[\"append\",\"\\u001b\",1]]},\n"
    "{\"type\":\"ok\",\"process\":0,\"value\":[[\"r\",1,[1,2,3]],[\"r\",\"\\u001b\",[1,2]]]}]",
    NULL,
};

static const char *const schedule_seeds[] = {
    "r1(x) r2(y) w1(y) w2(x) c1 c2",
    "r1[x=50] w1[x=10] r2[x=10] r2[y=50] c2 r1[y=50] w1[y=90] a1",
    "r1[P] w2[y in P] r2[z] w2[z] c2 r1[z] r1[P] c1",
    "r1(A); w2(A); w1(A); w3(A); c1; c2; c3",
    NULL,
};

static const char *const timestamp_seeds[] = {
    "2025-03-09T14:05:59.25Z",
    "2025-03-09 14:05 +01:00",
    "20250309T140559",
    "2024-02-29",
    "@1741529159.5",
    "1.5 GiB",
    "2m30s",
    "250ms",
    NULL,
};

const struct fuzz_target import_target = {"import", run_import, import_seeds, 400};
const struct fuzz_target script_target = {"script", run_script, script_seeds, 40};
const struct fuzz_target history_target = {"history", run_history, history_seeds, 600};
const struct fuzz_target schedule_target = {"schedule", run_history, schedule_seeds, 600};
const struct fuzz_target timestamp_target = {"timestamp", run_timestamp, timestamp_seeds, 5000};

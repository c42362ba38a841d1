/* --txns: a line for each transaction. */
#include "verify/log/txns.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio_ext.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/text/units.h"
#include "tools/dump/dump.h"
#include "tools/dump/line.h"

#define SPOOL_BLOCK_SIZE (64 * KIB) /* far more than the longest line */

struct lister {
    struct dump *dump;
    FILE *spool; /* for --reverse: the lines wait in a file without a name, as in tac(1) */
};

static void put_count(struct line *line, const char *name, uint64_t count)
{
    if (count || line->is_json)
        line_number(line, name, count);
}

static void put_tables(struct line *line, const struct log_txn *txn)
{
    if (!txn->table_count && !line->is_json)
        return;
    line_begin_list(line, "tables");
    for (struct decoder in = decoder_of(blob_bytes(&txn->tables)); decoder_left(&in);)
        line_bytes(line, NULL, decode_sized(&in));
    line_end_list(line);
    if (txn->more_tables)
        line_flag(line, "more_tables");
}

static bool print_txn(void *context, const struct log_txn *txn)
{
    struct lister *lister = context;
    const char *outcome = log_outcome_names[txn->fate.outcome];
    struct line line = line_begin(lister->spool ? lister->spool : stdout, lister->dump->json);
    if (line.is_json) {
        line_number(&line, "txn", txn->id);
        line_bytes(&line, "outcome", redoubt_string(outcome));
    } else {
        fprintf(line.out, "txn %-7" PRIu64 " %-9s", txn->id, outcome);
    }
    if (txn->fate.lsn)
        line_time(&line, "time", txn->fate.time_us);
    line_number(&line, "first_lsn", txn->first_lsn);
    line_number(&line, "last_lsn", txn->last_lsn);
    line_number(&line, "records", txn->records);
    line_number(&line, "bytes", txn->bytes);
    put_count(&line, "inserts", txn->inserts);
    put_count(&line, "updates", txn->updates);
    put_count(&line, "deletes", txn->deletes);
    put_count(&line, "undone", txn->undone);
    put_tables(&line, txn);
    if (txn->gid.count)
        line_bytes(&line, "gid", blob_bytes(&txn->gid));
    if (txn->heuristic != REDOUBT_IN_DOUBT)
        line_flag(&line, "heuristic");
    if (txn->partial)
        line_flag(&line, "began_earlier");
    line_end(&line);
    return lister->spool ? !ferror(lister->spool) : dump_count(lister->dump);
}

static const char *spool_directory(void)
{
    const char *dir = getenv("TMPDIR");
    return dir && *dir ? dir : "/tmp";
}

static int spool_failed(redoubt_error *error)
{
    return error_system(error, errno ? errno : EIO,
                        "--txns --reverse needs a temporary file in %s (see TMPDIR)",
                        spool_directory());
}

static int spool_open(FILE **spool, redoubt_error *error)
{
    char path[ENV_PATH_MAX];
    TRY(env_join_path(path, spool_directory(), "redoubt-dump-XXXXXX", error));
    int fd = mkstemp(path);
    if (fd < 0)
        return spool_failed(error);
    unlink(path);
    if (!(*spool = fdopen(fd, "w+"))) {
        close(fd);
        return error_no_memory(error);
    }
    __fsetlocking(*spool, FSETLOCKING_BYCALLER);
    return REDOUBT_OK;
}

static int spool_print_backwards(struct dump *dump, FILE *spool, redoubt_error *error)
{
    char block[SPOOL_BLOCK_SIZE];
    if (fflush(spool) != 0 || ferror(spool))
        return spool_failed(error);
    for (off_t end = ftello(spool); end > 0;) {
        size_t size = MIN((size_t)end, sizeof block);
        off_t start = end - (off_t)size;
        if (pread(fileno(spool), block, size, start) != (ssize_t)size)
            return spool_failed(error);
        while (size) {
            const char *before = memrchr(block, '\n', size - 1);
            if (!before && start)
                break;
            size_t from = before ? (size_t)(before + 1 - block) : 0;
            fwrite(block + from, 1, size - from, stdout);
            if (!dump_count(dump)) {
                dump->report.ending = LOG_ENDS_VISITOR;
                return REDOUBT_OK;
            }
            size = from;
        }
        end = start + (off_t)size;
    }
    return REDOUBT_OK;
}

int dump_txns(struct dump *dump, redoubt_error *error)
{
    struct lister lister = {dump};
    struct log_txn_visitor visitor = {&lister, print_txn, dump_gap,
                                      dump->follow ? dump_wait : NULL};
    dump->noun = "transaction";
    if (dump->query.reverse)
        TRY(spool_open(&lister.spool, error));
    int status = log_walk_txns(&dump->input, &dump->query, &visitor, &dump->report, error);
    if (status == REDOUBT_OK && lister.spool)
        status = spool_print_backwards(dump, lister.spool, error);
    if (lister.spool)
        fclose(lister.spool);
    return status;
}

/* --html: the log's last transactions on a time line. */
#include <inttypes.h>

#include "base/text/escape.h"
#include "base/text/timestamp.h"
#include "fault-inject/disk/must.h"
#include "tools/cli/cli.h"
#include "tools/dump/dump.h"
#include "tools/report/html/page.h"
#include "tools/report/html/timeline.h"
#include "verify/log/txns.h"

#define DEFAULT_TXNS 100
#define MAX_MARKS 200
#define MAX_GAPS 20
#define KEY_SIZE 60

struct row {
    uint64_t id, first_lsn, last_lsn, records;
    struct log_fate fate;
    char *note;
};

struct moment {
    enum mark_kind kind;
    uint64_t lsn;
    int64_t time_us;
};

/* `rows` and `moments` are rings that keep the latest. */
struct painter {
    struct dump *dump;
    struct row *rows;
    size_t row_capacity;
    uint64_t row_count, outcomes[LOG_OUTCOMES];
    struct moment moments[MAX_MARKS];
    uint64_t moment_count, close_lsn;
    VECTOR(struct log_gap) gaps;
};

static void say_count(FILE *out, uint64_t count, const char *noun)
{
    if (count)
        fprintf(out, "%s%" PRIu64 " %s%s", ftell(out) ? ", " : "", count, noun, cli_plural(count));
}

static char *describe(const struct log_txn *txn)
{
    struct phrase note;
    FILE *out = phrase_begin(&note);
    say_count(out, txn->inserts, "insert");
    say_count(out, txn->updates, "update");
    say_count(out, txn->deletes, "delete");
    const char *lead = ftell(out) ? " in " : "table ";
    for (struct decoder in = decoder_of(blob_bytes(&txn->tables)); decoder_left(&in); lead = ", ") {
        fputs(lead, out);
        escape_word(out, decode_sized(&in));
    }
    if (txn->has_key) {
        fputs(": ", out);
        escape_word(
            out, bytes_of(blob_bytes(&txn->first_key).data, MIN(txn->first_key.count, KEY_SIZE)));
        if (txn->first_key.count > KEY_SIZE || txn->inserts + txn->updates + txn->deletes > 1)
            fputs(" ...", out);
    }
    if (txn->gid.count) {
        fputs(ftell(out) ? "; prepared as " : "prepared as ", out);
        escape_word(out, blob_bytes(&txn->gid));
    }
    return phrase_end(&note);
}

static bool keep_txn(void *context, const struct log_txn *txn)
{
    struct painter *painter = context;
    struct row *row = &painter->rows[painter->row_count++ % painter->row_capacity];
    free(row->note);
    *row = (struct row){txn->id,      txn->first_lsn, txn->last_lsn,
                        txn->records, txn->fate,      describe(txn)};
    painter->outcomes[txn->fate.outcome]++;
    return true;
}

static void keep_moment(void *context, const struct record *record)
{
    struct painter *painter = context;
    struct moment moment = {record->type == RECORD_CLOSE ? MARK_CLOSE : MARK_CHECKPOINT,
                            record->lsn};
    if (!log_record_time(record, &moment.time_us))
        return;
    if (record->type == RECORD_CLOSE)
        painter->close_lsn = record->lsn;
    const struct log_filter *filter = &painter->dump->query.filter;
    if (record->lsn >= filter->from_lsn && record->lsn <= filter->to_lsn &&
        log_filter_passes_time(filter, moment.time_us))
        painter->moments[painter->moment_count++ % MAX_MARKS] = moment;
}

static void keep_gap(void *context, const struct log_gap *gap)
{
    struct painter *painter = context;
    dump_gap(context, gap);
    if (!gap->recycled && painter->gaps.count < MAX_GAPS)
        must_push(&painter->gaps, *gap);
}

static int by_start(const void *a, const void *b)
{
    uint64_t left = ((const struct row *)a)->first_lsn, right = ((const struct row *)b)->first_lsn;
    return (left > right) - (left < right);
}

static bool crashed(const struct painter *painter)
{
    const struct dump *dump = painter->dump;
    enum log_ending ending = dump->report.ending;
    return (ending == LOG_ENDS_CLEAN || ending == LOG_ENDS_TORN) && !dump->input.live &&
           !dump->input.excerpt && painter->close_lsn != dump->report.last_lsn;
}

static void draw(FILE *out, const struct painter *painter)
{
    static const enum bar_kind kinds[LOG_OUTCOMES] = {
        [LOG_LOSER] = BAR_LOSER,       [LOG_COMMITTED] = BAR_WINNER, [LOG_ABORTED] = BAR_ABORTED,
        [LOG_IN_DOUBT] = BAR_IN_DOUBT, [LOG_RUNNING] = BAR_RUNNING,  [LOG_UNKNOWN] = BAR_UNKNOWN};
    const struct dump *dump = painter->dump;
    uint64_t end_lsn = crashed(painter) ? dump->report.end.lsn : dump->report.last_lsn;
    uint64_t from_lsn = painter->row_count > dump->shown ? painter->rows[0].first_lsn : 0;
    struct timeline timeline = {"LSN"};
    char text[TIMESTAMP_SIZE];
    for (const struct row *row = painter->rows; row < painter->rows + dump->shown; row++) {
        snprintf(text, sizeof text, "T%" PRIu64, row->id);
        timeline_add_bar(&timeline, kinds[row->fate.outcome], row->first_lsn,
                         log_fate_ended(&row->fate) ? row->last_lsn : end_lsn, text, row->note);
    }
    for (size_t i = 0; i < MIN(painter->moment_count, MAX_MARKS); i++)
        if (painter->moments[i].lsn >= from_lsn)
            timeline_add_mark(&timeline, painter->moments[i].kind, painter->moments[i].lsn,
                              timestamp_format(text, painter->moments[i].time_us));
    for (size_t i = 0; i < painter->gaps.count; i++)
        timeline_add_mark(&timeline, MARK_DAMAGE, painter->gaps.items[i].lsn,
                          painter->gaps.items[i].damage.message);
    if (crashed(painter))
        timeline_add_mark(&timeline, MARK_CRASH, end_lsn, "the log ends without a close record");
    timeline_draw(out, &timeline);
    timeline_free(&timeline);
}

static void tabulate(FILE *out, const struct painter *painter)
{
    fputs("<details><summary>As a table</summary><div class='scroll'><table class='list'>\n"
          "<tr><th>txn</th><th>outcome</th><th>time</th><th>first LSN</th><th>last LSN</th>"
          "<th>records</th><th class='wide'>changes</th></tr>\n",
          out);
    for (const struct row *row = painter->rows; row < painter->rows + painter->dump->shown; row++) {
        char time[TIMESTAMP_SIZE];
        markup(out,
               "<tr><td>%" PRIu64 "</td><td>%s</td><td>%s</td><td>%" PRIu64 "</td><td>%" PRIu64
               "</td><td>%" PRIu64 "</td><td class='wide'>%s</td></tr>\n",
               row->id, log_outcome_names[row->fate.outcome],
               row->fate.lsn ? timestamp_format(time, row->fate.time_us) : "", row->first_lsn,
               row->last_lsn, row->records, row->note);
    }
    fputs("</table></div></details>\n", out);
}

static void write_verdict(FILE *out, const struct painter *painter)
{
    const struct dump *dump = painter->dump;
    struct phrase ending;
    dump_say_ending(dump, phrase_begin(&ending));
    page_begin(out, "dump", dump->report.damaged ? VERDICT_FAIL : VERDICT_PASS,
               dump->report.damaged ? "The log is damaged"
               : crashed(painter)   ? "The log is sound, and ends in a crash"
                                    : "The log is sound");
    markup(out, "<p class='soft'><code>%s</code>: %s</p>\n", dump->path, phrase_end(&ending));
    for (size_t i = 0; i < painter->gaps.count; i++)
        markup(out, "<p>%s</p>\n", painter->gaps.items[i].damage.message);
    page_end_verdict(out);
    free(ending.text);
}

static void write_page(FILE *out, const struct painter *painter)
{
    const uint64_t *outcomes = painter->outcomes;
    write_verdict(out, painter);
    fputs("<h2>Transactions</h2>\n<div class='tiles'>\n", out);
    page_tile(out, "winners", grouped(outcomes[LOG_COMMITTED]));
    page_tile(out, "aborted", grouped(outcomes[LOG_ABORTED]));
    page_tile(out, "in doubt", grouped(outcomes[LOG_IN_DOUBT]));
    page_tile(out, "losers", grouped(outcomes[LOG_LOSER]));
    for (enum log_outcome outcome = LOG_RUNNING; outcome < LOG_OUTCOMES; outcome++)
        if (outcomes[outcome])
            page_tile(out, log_outcome_names[outcome], grouped(outcomes[outcome]));
    page_tile(out, "records read", grouped(painter->dump->report.records));
    fputs("</div>\n<article>\n", out);
    if (painter->row_count > painter->dump->shown)
        markup(out, "<p class='soft'>The last %s of %s. Filters and --limit choose others.</p>\n",
               grouped(painter->dump->shown), grouped(painter->row_count));
    draw(out, painter);
    tabulate(out, painter);
    fputs("</article>\n", out);
    page_end(out);
}

int dump_html(struct dump *dump, redoubt_error *error)
{
    FILE *out;
    TRY(markup_open(dump->html, &out, error));
    struct painter painter = {dump};
    struct log_txn_visitor visitor = {&painter, keep_txn, keep_gap, NULL, keep_moment};
    painter.row_capacity = dump->limit == UINT64_MAX ? DEFAULT_TXNS : dump->limit;
    painter.rows = must_zalloc(painter.row_capacity, sizeof *painter.rows);
    int status = log_walk_txns(&dump->input, &dump->query, &visitor, &dump->report, error);
    dump->noun = "transaction";
    dump->shown = MIN(painter.row_count, painter.row_capacity);
    qsort(painter.rows, dump->shown, sizeof *painter.rows, by_start);
    if (status == REDOUBT_OK)
        write_page(out, &painter);
    for (size_t i = 0; i < dump->shown; i++)
        free(painter.rows[i].note);
    free(painter.rows);
    vector_free(NULL, &painter.gaps);
    int closed = markup_close(dump->html, out, status == REDOUBT_OK ? error : NULL);
    return status == REDOUBT_OK ? closed : status;
}

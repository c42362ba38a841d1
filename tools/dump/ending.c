/* What interrupts a dump, and what it says at its end. */
#include <errno.h>
#include <inttypes.h>
#include <poll.h>
#include <stdio_ext.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/text/escape.h"
#include "tools/cli/cli.h"
#include "tools/dump/dump.h"

#define FOLLOW_PAUSE_MS 100

static bool output_works(struct dump *dump)
{
    if (!dump->output_errno && ferror(stdout))
        dump->output_errno = errno ? errno : EIO;
    return !dump->output_errno;
}

bool dump_count(struct dump *dump)
{
    return ++dump->shown < dump->limit && output_works(dump);
}

void dump_gap(void *context, const struct log_gap *gap)
{
    struct dump *dump = *(struct dump **)context;
    fflush(stdout);
    output_works(dump);
    if (gap->recycled)
        cli_message("LSN %" PRIu64 " to %" PRIu64 " was recycled before it could be read.",
                    gap->lsn, gap->resume_lsn);
    else if (!gap->resume_lsn)
        cli_message("%s\nNothing after it can be read.", gap->damage.message);
    else if (dump->query.keep_going)
        cli_message("%s\nSkipped LSN %" PRIu64 " to %" PRIu64 ".", gap->damage.message, gap->lsn,
                    gap->resume_lsn);
    else
        cli_message("%s\nTo read past it, add --keep-going.", gap->damage.message);
}

/* Waiting on the output, for no event, notices at once when a pipe's reader has gone. */
bool dump_wait(void *context)
{
    struct dump *dump = *(struct dump **)context;
    fflush(stdout);
    if (output_works(dump) && poll(&(struct pollfd){STDOUT_FILENO}, 1, FOLLOW_PAUSE_MS) > 0)
        dump->output_errno = EPIPE;
    return !dump->output_errno;
}

static void say_torn(const struct dump *dump, FILE *out)
{
    const struct wal_source *source = dump->input.source;
    const struct wal_end *end = &dump->report.end;
    char path[ENV_PATH_MAX];
    source->path(source, wal_segment_of(&source->identity, end->damage_lsn), path);
    fprintf(out, "Torn tail at LSN %" PRIu64 " (", end->lsn);
    escape_text(out, redoubt_string(path));
    fprintf(out, ", offset %" PRIu64 ": %s). ", end->damage_lsn % source->identity.segment_size,
            end->check);
    fputs(dump->input.live ? "The database is open, so that write may be under way."
                           : "Nothing shows that this write was durable, so restart drops it.",
          out);
}

void dump_say_ending(const struct dump *dump, FILE *out)
{
    const struct log_report *report = &dump->report;
    switch (report->ending) {
    case LOG_ENDS_CLEAN:
        fprintf(out, "Clean end of log at LSN %" PRIu64 "%s.", report->end.lsn,
                dump->input.live ? ", so far: the database is open" : "");
        break;
    case LOG_ENDS_TORN:
        say_torn(dump, out);
        break;
    case LOG_ENDS_ELSEWHERE:
        fprintf(out, "Clean end of this part of the log, which goes on at LSN %" PRIu64 ".",
                report->end.lsn);
        break;
    case LOG_ENDS_GROWING:
        fputs("Stopped where the log's files ended when the dump began; it has grown since.", out);
        break;
    case LOG_ENDS_DAMAGED:
        fputs("Stopped at corruption.", out);
        break;
    case LOG_ENDS_RANGE:
        fputs(dump->query.reverse ? "Read back from --to-lsn." : "Stopped at --to-lsn.", out);
        break;
    case LOG_ENDS_VISITOR:
        fputs("Stopped at --limit.", out);
        break;
    }
    if (report->damaged && dump->query.keep_going)
        fprintf(out, " Corruption in %" PRIu64 " place%s.", report->damaged,
                cli_plural(report->damaged));
}

static void say_totals(const struct dump *dump, FILE *out)
{
    const struct log_report *report = &dump->report;
    fprintf(out, "%" PRIu64 " %s%s", dump->shown, dump->noun, cli_plural(dump->shown));
    if (report->records)
        fprintf(out, " in LSN %" PRIu64 " to %" PRIu64, report->first_lsn, report->last_lsn);
    fputs(". ", out);
}

int dump_conclude(struct dump *dump)
{
    FILE *out = dump->json ? stderr : stdout;
    fflush(stdout);
    if (output_works(dump)) {
        if (dump->report.drops)
            cli_message("the key may also have gone with its table: see the lines with "
                        "tree=catalog under --type delete, without --key.");
        say_totals(dump, out);
        dump_say_ending(dump, out);
        fputc('\n', out);
        fflush(stdout);
    }
    bool failed = !output_works(dump) && dump->output_errno != EPIPE;
    if (failed)
        cli_message("cannot write the output: %s", strerror(dump->output_errno));
    __fpurge(stdout);
    clearerr(stdout);
    return dump->report.damaged ? CLI_FOUND : failed ? CLI_UNABLE : CLI_FINE;
}

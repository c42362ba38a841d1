#include "tools/campaign/summary.h"

#include <inttypes.h>

#include "base/text/escape.h"
#include "fault-inject/campaign/workloads/workload.h"
#include "tools/cli/cli.h"

#define LABEL_WIDTH 16
#define LINE_WIDTH 100
#define MAX_NAMED_BESIDE_FINDINGS 12

/* A labelled list that wraps. The label is printed only if an item follows. */
struct row {
    const char *label;
    size_t column;
};

static void add_item(struct row *row, const char *text)
{
    if (!row->column)
        row->column = (size_t)printf("  %-*s", LABEL_WIDTH, row->label);
    else if (row->column + strlen(text) + 3 > LINE_WIDTH)
        row->column = (size_t)printf(",\n  %*s", LABEL_WIDTH, "") - 2;
    else
        row->column += (size_t)printf(", ");
    row->column += (size_t)printf("%s", text);
}

static void add_count(struct row *row, uint64_t count, const char *words)
{
    char text[100];
    snprintf(text, sizeof text, "%" PRIu64 " %s", count, words);
    if (count)
        add_item(row, text);
}

static void end_row(const struct row *row)
{
    if (row->column)
        putchar('\n');
}

/* Takes the ending off the first word that is a plural. */
static void make_singular(char *words)
{
    char *end = strstr(words, "s ");
    if (!end && words[strlen(words) - 1] == 's')
        end = words + strlen(words) - 1;
    if (!end)
        return;
    bool drops_es = end - words > 3 && strncmp(end - 3, "sse", 3) == 0;
    memmove(end - drops_es, end + 1, strlen(end));
}

/* Counters `first` to `last`, by their names without `prefix`. */
static void print_counters(const struct tally *tally, const char *label, enum counter first,
                           enum counter last, const char *prefix)
{
    struct row row = {label};
    for (enum counter counter = first; counter <= last; counter++) {
        char words[64];
        snprintf(words, sizeof words, "%s", counter_names[counter] + strlen(prefix));
        for (char *at = words; (at = strchr(at, '_'));)
            *at = ' ';
        if (tally->counters[counter] == 1 && !*prefix)
            make_singular(words);
        add_count(&row, tally->counters[counter], words);
    }
    end_row(&row);
}

/* By the first part of each site's name. */
static void print_places(const struct tally *tally)
{
    struct row row = {"crashed in"};
    bool counted[SITE_ELSEWHERE + 1] = {false};
    for (unsigned site = 0; site <= SITE_ELSEWHERE; site++) {
        char layer[32];
        const char *name = tally_site_name(site);
        size_t size = strcspn(name, "/");
        uint64_t count = 0;
        for (unsigned other = site; other <= SITE_ELSEWHERE; other++) {
            if (!counted[other] && strncmp(tally_site_name(other), name, size + 1) == 0) {
                counted[other] = true;
                count += tally->crashed[other];
            }
        }
        snprintf(layer, sizeof layer, "%.*s", (int)size, name);
        add_count(&row, count, layer);
    }
    end_row(&row);
}

static void print_failpoints(const struct tally *tally)
{
    unsigned reached = 0;
    for (unsigned site = 0; site < FAILPOINT_COUNT; site++)
        reached += tally->reached[site] > 0;
    printf("  %-*s%u of %u reached\n", LABEL_WIDTH, "failpoints", reached, FAILPOINT_COUNT);
    /* An early violation leaves most of them unreached, and their names would bury it. */
    if (tally->violations && FAILPOINT_COUNT - reached > MAX_NAMED_BESIDE_FINDINGS) {
        printf("  %-*s%u, which --json names\n", LABEL_WIDTH, "not reached",
               FAILPOINT_COUNT - reached);
        return;
    }
    struct row row = {"not reached"};
    for (unsigned site = 0; site < FAILPOINT_COUNT; site++)
        if (!tally->reached[site])
            add_item(&row, tally_site_name(site));
    end_row(&row);
}

static void print_finding(const struct finding *finding)
{
    const struct plan_size *size = &finding->size;
    fputs("\nVIOLATION ", stdout);
    escape_text(stdout, redoubt_string(finding->violation.check));
    printf(", first in run %" PRIu64 "\n  ", finding->run);
    escape_lines(stdout, redoubt_string(finding->violation.message));
    putchar('\n');
    if (!finding->path[0])
        return;
    printf("  It takes %zu transaction%s with %zu operation%s, in %zu round%s. For the story:\n"
           "  redoubt replay ",
           size->txns, cli_plural(size->txns), size->ops, cli_plural(size->ops), size->rounds,
           cli_plural(size->rounds));
    puts(escape_operand(finding->path).text);
}

static void print_heading(const struct result *result)
{
    const struct recipe *recipe = &result->recipe;
    const struct tally *tally = &result->tally;
    printf("%" PRIu64 " crash%s verified in %" PRIu64 " run%s and %.1f s", tally->crashes,
           tally->crashes == 1 ? "" : "es", tally->runs, cli_plural(tally->runs), result->seconds);
    if (result->seconds > 0)
        printf(" (%.0f a second)", (double)tally->crashes / result->seconds);
    printf("\n  %-*sseed %" PRIu64 ", ", LABEL_WIDTH, "campaign", recipe->seed);
    if (recipe->mode == MODE_SIM)
        printf("simulated %s disk", disk_model_names[recipe->model]);
    else
        printf("real files");
    printf(", workload %s%s%s%s", recipe->workload ? recipe->workload->name : "all",
           recipe->media ? ", media" : "", recipe->sync ? "" : ", sync off",
           recipe->exhaustive ? ", exhaustive" : "");
    if (result->shard_count > 1 && result->shard)
        printf(", shard %u/%u", result->shard, result->shard_count);
    printf("\n  %-*s%016" PRIx64 "\n", LABEL_WIDTH, "digest", tally->digest);
}

static void print_text(const struct result *result)
{
    const struct tally *tally = &result->tally;
    print_heading(result);
    print_counters(tally, "crashes", COUNT_POWER_CUTS, COUNT_KILLS, "");
    print_counters(tally, "crashed during", COUNT_CRASHES_IN_CREATION, COUNT_CRASHES_IN_CLOSE,
                   "crashes_in_");
    print_places(tally);
    print_counters(tally, "clients", COUNT_WRITES, COUNT_PREPARES, "");
    print_counters(tally, "restart", COUNT_IN_DOUBT, COUNT_TORN_PAGES, "");
    print_counters(tally, "faults", COUNT_OPERATIONS_LOST, COUNT_DAMAGE_EXCUSED, "");
    print_counters(tally, "checks", COUNT_EXECUTIONS, COUNT_READS_CHECKED, "");
    print_counters(tally, "media", COUNT_DUMPS, COUNT_MEDIA_INTERRUPTED, "");
    print_counters(tally, "also", COUNT_DAMAGE_EXCUSED + 1, COUNTER_COUNT - 1, "");
    print_failpoints(tally);
    if (result->recipe.mode == MODE_KILL)
        puts("A kill leaves the page cache intact, so this mode does not test power loss.");
    if (result->recipe.exhaustive && !tally->runs && tally->crashes)
        puts("It was stopped before it had exhausted any workload.");
    for (size_t i = 0; i < result->finding_count; i++)
        print_finding(&result->findings[i]);
    if (tally->violations)
        printf("\n%" PRIu64 " run%s ended in a violation.\n", tally->violations,
               cli_plural(tally->violations));
    else
        puts(result->complete ? "No violation." : "No violation so far, but runs are missing.");
}

int summary_print(const struct result *result, bool as_json)
{
    cli_progress_end();
    if (as_json)
        result_write(result, &(struct json){.out = stdout}, false);
    else
        print_text(result);
    return result->tally.violations ? CLI_FOUND : result->complete ? CLI_FINE : CLI_UNABLE;
}

/* The reports of a campaign. */
#include <inttypes.h>

#include "fault-inject/campaign/driver/finding.h"
#include "fault-inject/campaign/driver/result.h"
#include "fault-inject/campaign/plan/fields.h"
#include "fault-inject/campaign/workloads/workload.h"
#include "fault-inject/disk/must.h"
#include "tools/cli/cli.h"
#include "tools/report/junit.h"
#include "tools/report/report.h"
#include "tools/report/story.h"

#define INCOMPLETE "Runs are missing: a shard is absent, or the campaign was stopped."

static enum verdict verdict_of(const struct result *result)
{
    return result->tally.violations ? VERDICT_FAIL
           : result->complete       ? VERDICT_PASS
                                    : VERDICT_UNDECIDED;
}

static char *headline_of(const struct result *result)
{
    const struct tally *tally = &result->tally;
    if (tally->violations)
        return must_format("%s of %s run%s ended in a violation", grouped(tally->violations),
                           grouped(tally->runs), cli_plural(tally->runs));
    return must_format("No violation in %s crash%s%s", grouped(tally->crashes),
                       tally->crashes == 1 ? "" : "es",
                       result->complete ? "" : ", but runs are missing");
}

static char *recipe_of(const struct result *result)
{
    const struct recipe *recipe = &result->recipe;
    struct phrase text;
    fprintf(phrase_begin(&text), "Seed %" PRIu64 ", ", recipe->seed);
    if (recipe->mode == MODE_SIM)
        fprintf(text.out, "simulated %s disk", disk_model_names[recipe->model]);
    else
        fputs("kills on real files (which do not test power loss)", text.out);
    fprintf(text.out, ", workload %s%s%s", recipe->workload ? recipe->workload->name : "all",
            recipe->sync ? "" : ", sync off", recipe->exhaustive ? ", exhaustive" : "");
    if (result->shard_count > 1 && result->shard)
        fprintf(text.out, ", shard %u of %u", result->shard, result->shard_count);
    else if (result->shard_count > 1)
        fprintf(text.out, ", %u shards", result->shard_count);
    fprintf(text.out, ", digest %016" PRIx64 ".", result->tally.digest);
    return phrase_end(&text);
}

static void write_verdict(FILE *out, const struct result *result)
{
    char *headline = headline_of(result), *recipe = recipe_of(result);
    page_begin(out, "campaign", verdict_of(result), headline);
    markup(out, "<p class='soft'>%s</p>\n", recipe);
    if (!result->complete)
        markup(out, "<p>%s</p>\n", INCOMPLETE);
    fputs("<ol>", out);
    for (size_t i = 0; i < result->finding_count; i++)
        markup(out, "<li><a href='#finding-%zu'>%s</a>, first in run %" PRIu64 "</li>\n", i + 1,
               result->findings[i].violation.check, result->findings[i].run);
    fputs("</ol>\n", out);
    page_end_verdict(out);
    free(headline);
    free(recipe);
}

/* Counters `first` to `last`, by their names without `prefix`; as bars if they share a `whole`. */
static void write_counters(FILE *out, const struct tally *tally, enum counter first,
                           enum counter last, const char *prefix, uint64_t whole)
{
    for (enum counter counter = first; counter <= last; counter++) {
        char words[64];
        snprintf(words, sizeof words, "%s", counter_names[counter] + strlen(prefix));
        for (char *at = words; (at = strchr(at, '_'));)
            *at = ' ';
        page_meter(out, words, tally->counters[counter], whole);
    }
}

static void write_card(FILE *out, const struct tally *tally, const char *title, enum counter first,
                       enum counter last)
{
    if (first > last)
        return;
    page_begin_card(out, title);
    write_counters(out, tally, first, last, "", 0);
    page_end_card(out);
}

/* A layer is the first part of a site's name. */
static void write_layers(FILE *out, const struct tally *tally)
{
    bool counted[SITE_ELSEWHERE + 1] = {false};
    for (unsigned site = 0; site <= SITE_ELSEWHERE; site++) {
        if (counted[site])
            continue;
        const char *name = tally_site_name(site);
        char *layer = must(strndup(name, strcspn(name, "/")));
        uint64_t count = 0;
        for (unsigned other = site; other <= SITE_ELSEWHERE; other++) {
            if (strncmp(tally_site_name(other), name, strlen(layer) + 1) == 0) {
                counted[other] = true;
                count += tally->crashed[other];
            }
        }
        page_meter(out, layer, count, MAX(tally->crashes, 1));
        free(layer);
    }
}

static void write_failpoints(FILE *out, const struct tally *tally)
{
    fputs("<details><summary>Each failpoint</summary><article class='scroll'><table class='list'>\n"
          "<tr><th class='wide'>failpoint</th><th>reached</th><th>crashes</th></tr>\n",
          out);
    for (int reached = 0; reached <= 1; reached++)
        for (unsigned site = 0; site < FAILPOINT_COUNT; site++)
            if ((tally->reached[site] > 0) == reached)
                markup(out, "<tr><td class='wide'>%s</td><td>%s</td><td>%s</td></tr>\n",
                       tally_site_name(site), reached ? grouped(tally->reached[site]) : "never",
                       grouped(tally->crashed[site]));
    fputs("</table></article></details>\n", out);
}

static void write_tiles(FILE *out, const struct result *result)
{
    const struct tally *tally = &result->tally;
    char text[64];
    unsigned reached = 0;
    for (unsigned site = 0; site < FAILPOINT_COUNT; site++)
        reached += tally->reached[site] > 0;
    fputs("<div class='tiles'>\n", out);
    page_tile(out, "crashes verified", grouped(tally->crashes));
    page_tile(out, "runs", grouped(tally->runs));
    snprintf(text, sizeof text, "%u of %u", reached, FAILPOINT_COUNT);
    page_tile(out, "failpoints reached", text);
    snprintf(text, sizeof text, "%.2f s", result->seconds);
    page_tile(out, result->shard ? "taken" : "in the slowest shard", text);
    fputs("</div>\n", out);
}

static void write_coverage(FILE *out, const struct result *result)
{
    const struct tally *tally = &result->tally;
    fputs("<h2>Coverage</h2>\n", out);
    write_tiles(out, result);
    fputs("<div class='cards'>\n", out);
    page_begin_card(out, "Crashes by kind and phase");
    write_counters(out, tally, COUNT_POWER_CUTS, COUNT_KILLS, "", MAX(tally->crashes, 1));
    write_counters(out, tally, COUNT_CRASHES_IN_CREATION, COUNT_CRASHES_IN_CLOSE, "crashes_",
                   MAX(tally->crashes, 1));
    page_end_card(out);
    page_begin_card(out, "Crashes by layer");
    write_layers(out, tally);
    page_end_card(out);
    fputs("</div>\n<details><summary>Faults, work and checks</summary><div class='cards'>\n", out);
    write_card(out, tally, "Faults", COUNT_OPERATIONS_LOST, COUNT_DAMAGE_EXCUSED);
    write_card(out, tally, "Clients and restart", COUNT_WRITES, COUNT_TORN_PAGES);
    write_card(out, tally, "Checks", COUNT_EXECUTIONS, COUNT_READS_CHECKED);
    write_card(out, tally, "Also", COUNT_DAMAGE_EXCUSED + 1, COUNTER_COUNT - 1);
    fputs("</div></details>\n", out);
    write_failpoints(out, tally);
}

static char *size_of(const struct finding *finding)
{
    const struct plan_size *size = &finding->size;
    return must_format("First in run %" PRIu64
                       ". Its plan has %zu transaction%s with %zu operation%s, "
                       "in %zu round%s.",
                       finding->run, size->txns, cli_plural(size->txns), size->ops,
                       cli_plural(size->ops), size->rounds, cli_plural(size->rounds));
}

static void write_saved(FILE *out, const struct finding *finding)
{
    json_t *saved;
    redoubt_error error;
    bool loaded = fields_load(finding->path, &saved, &error) == REDOUBT_OK &&
                  fields_check_kind(saved, FINDING_KIND, &error) == REDOUBT_OK;
    if (loaded)
        story_draw(out, saved);
    else
        cli_message("no picture of %s: %s", finding->violation.check, error.message);
    char *size = size_of(finding), *replay = page_replay_command(finding->path);
    fputs("<div class='facts'>\n", out);
    page_fact(out, "No picture", loaded ? "" : error.message);
    page_fact(out, "Found", size);
    page_code_fact(out, "Replay", replay);
    fputs("</div>\n", out);
    if (loaded)
        story_tabulate(out, saved);
    free(size);
    free(replay);
    json_decref(saved);
}

static void write_html(FILE *out, const void *subject)
{
    const struct result *result = subject;
    write_verdict(out, result);
    write_coverage(out, result);
    if (result->finding_count)
        fputs("<h2>Findings</h2>\n", out);
    for (size_t i = 0; i < result->finding_count; i++) {
        const struct finding *finding = &result->findings[i];
        markup(out, "<article id='finding-%zu'><h3>%zu. %s</h3>\n<p>%s</p>\n", i + 1, i + 1,
               finding->violation.check, finding->violation.message);
        if (finding->path[0])
            write_saved(out, finding);
        else
            fputs("<p class='soft'>This finding could not be saved.</p>\n", out);
        fputs("</article>\n", out);
    }
    page_end(out);
}

static void add_case(struct junit_suite *suite, const struct finding *finding, const char *recipe)
{
    char *size = size_of(finding), *replay = page_replay_command(finding->path);
    char *details = must_format("%s\n%s\n%s\n%s", finding->violation.message, recipe, size,
                                finding->path[0] ? replay : "This finding could not be saved.");
    junit_add(suite, VERDICT_FAIL, finding->violation.check, finding->violation.message, details);
    free(size);
    free(replay);
    free(details);
}

static void write_junit(FILE *out, const void *subject)
{
    const struct result *result = subject;
    struct junit_suite suite = {must_format("campaign"), "redoubt.campaign", result->seconds};
    char *headline = headline_of(result), *recipe = recipe_of(result);
    for (size_t i = 0; i < result->finding_count; i++)
        add_case(&suite, &result->findings[i], recipe);
    if (!result->finding_count)
        junit_add(&suite, verdict_of(result), "every crash is survived", headline, recipe);
    junit_write(out, &suite, 1);
    junit_free(&suite);
    free(headline);
    free(recipe);
}

int report_campaign(const struct report_files *files, const struct result *result, int exit_status)
{
    return report_write(files, write_html, write_junit, result, exit_status);
}

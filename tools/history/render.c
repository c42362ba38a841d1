#include "tools/history/render.h"

#include <inttypes.h>

#include "base/text/json.h"

static const struct {
    const char *key, *title;
} classes[SCHEDULE_CLASSES] = {
    {"CSR", "conflict-serializable"},
    {"VSR", "view-serializable"},
    {"RC", "recoverable"},
    {"ACA", "cascadeless"},
    {"ST", "strict"},
};

/* Continues the current line with the first line of `text`, and indents the rest. */
static void print_lines(const char *text, int indent)
{
    for (; *text; text++)
        printf("%c%*s", *text, *text == '\n' ? indent : 0, "");
    putchar('\n');
}

void render_schedule_text(const struct schedule_report *report)
{
    static const char *const answers[] = {"no", "yes", "undecided"};
    for (size_t i = 0; i < SCHEDULE_CLASSES; i++) {
        printf("%s (%s): %s\n  ", classes[i].title, classes[i].key, answers[report->answers[i]]);
        print_lines(report->reasons[i], 2);
    }
    bool any = false;
    for (size_t i = 0; i < SCHEDULE_ANOMALIES; i++) {
        if (!report->witnesses[i])
            continue;
        printf("%s  %s: ", any ? "" : "anomalies:\n", schedule_anomaly_names[i]);
        print_lines(report->witnesses[i], 4);
        any = true;
    }
    if (!any)
        puts("anomalies: none");
}

static void put_txns(struct json *json, const char *name, const struct schedule *schedule,
                     const struct numbers *txns, bool present)
{
    if (!present) {
        json_put_text(json, name, NULL);
        return;
    }
    json_begin_array(json, name);
    for (size_t i = 0; i < txns->count; i++)
        json_put_bytes(json, NULL, names_get(&schedule->txn_names, txns->items[i]));
    json_end_array(json);
}

void render_schedule_json(const struct schedule *schedule, const struct schedule_report *report)
{
    struct json json = {.out = stdout};
    json_begin_object(&json, NULL);
    json_put_text(&json, "input", "schedule");
    for (size_t i = 0; i < SCHEDULE_CLASSES; i++) {
        if (report->answers[i] == ANSWER_UNDECIDED)
            json_put_text(&json, classes[i].key, NULL);
        else
            json_put_bool(&json, classes[i].key, report->answers[i] == ANSWER_YES);
    }
    bool serializable = report->answers[CLASS_CSR] == ANSWER_YES;
    put_txns(&json, "serial_order", schedule, &report->serial_order, serializable);
    put_txns(&json, "cycle", schedule, &report->cycle, !serializable);
    put_txns(&json, "view_order", schedule, &report->view_order,
             report->answers[CLASS_VSR] == ANSWER_YES);
    json_begin_object(&json, "reasons");
    for (size_t i = 0; i < SCHEDULE_CLASSES; i++)
        json_put_text(&json, classes[i].key, report->reasons[i]);
    json_end_object(&json);
    json_begin_array(&json, "anomalies");
    for (size_t i = 0; i < SCHEDULE_ANOMALIES; i++)
        if (report->witnesses[i])
            json_put_text(&json, NULL, schedule_anomaly_names[i]);
    json_end_array(&json);
    json_begin_array(&json, "witnesses");
    for (size_t i = 0; i < SCHEDULE_ANOMALIES; i++) {
        if (!report->witnesses[i])
            continue;
        json_begin_object(&json, NULL);
        json_put_text(&json, "anomaly", schedule_anomaly_names[i]);
        json_put_text(&json, "explanation", report->witnesses[i]);
        json_end_object(&json);
    }
    json_end_array(&json);
    json_end_object(&json);
}

void render_history_text(enum history_model model, const struct history_report *report)
{
    static const char *const verdicts[] = {"valid", "not valid", "undecided"};
    printf("%s under %s (transactions: %" PRIu64 " ok, %" PRIu64 " fail, %" PRIu64 " info)\n",
           verdicts[report->verdict], history_model_names[model], report->outcomes[HISTORY_OK],
           report->outcomes[HISTORY_FAIL], report->outcomes[HISTORY_INFO]);
    for (size_t i = 0; i < report->witnesses.count; i++) {
        printf("%s: ", report->witnesses.items[i].anomaly);
        print_lines(report->witnesses.items[i].text, 2);
    }
}

static void put_witness(struct json *json, const struct history_witness *witness)
{
    json_begin_object(json, NULL);
    json_put_text(json, "anomaly", witness->anomaly);
    json_put_text(json, "explanation", witness->text);
    json_begin_array(json, "transactions");
    for (size_t i = 0; i < witness->txns.count; i++)
        json_put_uint(json, NULL, witness->txns.items[i]);
    json_end_array(json);
    json_begin_array(json, "edges");
    for (size_t i = 0; i < witness->kinds.count; i++)
        json_put_text(json, NULL, edge_kind_names[witness->kinds.items[i]]);
    json_end_array(json);
    json_end_object(json);
}

void render_history_json(enum history_model model, const struct history_report *report)
{
    struct json json = {.out = stdout};
    json_begin_object(&json, NULL);
    json_put_text(&json, "input", "list-append");
    json_put_text(&json, "model", history_model_names[model]);
    if (report->verdict == HISTORY_UNDECIDED) {
        json_put_text(&json, "valid", NULL);
        json_put_text(&json, "undecided", report->undecided_because);
    } else {
        json_put_bool(&json, "valid", report->verdict == HISTORY_VALID);
    }
    json_put_uint(&json, "ok", report->outcomes[HISTORY_OK]);
    json_put_uint(&json, "fail", report->outcomes[HISTORY_FAIL]);
    json_put_uint(&json, "info", report->outcomes[HISTORY_INFO]);
    json_begin_array(&json, "anomalies");
    for (size_t i = 0; i < report->witnesses.count; i++)
        json_put_text(&json, NULL, report->witnesses.items[i].anomaly);
    json_end_array(&json);
    json_begin_array(&json, "witnesses");
    for (size_t i = 0; i < report->witnesses.count; i++)
        put_witness(&json, &report->witnesses.items[i]);
    json_end_array(&json);
    json_end_object(&json);
}

void render_history_dot(const struct history_report *report)
{
    puts("digraph witnesses {");
    for (size_t i = 0; i < report->witnesses.count; i++) {
        const struct history_witness *witness = &report->witnesses.items[i];
        for (size_t step = 0; step < witness->kinds.count; step++)
            printf("  \"T%" PRIu64 "\" -> \"T%" PRIu64 "\" [label=\"%s\"];\n",
                   witness->txns.items[step], witness->txns.items[(step + 1) % witness->txns.count],
                   edge_kind_names[witness->kinds.items[step]]);
    }
    puts("}");
}

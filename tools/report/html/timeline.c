#include "tools/report/html/timeline.h"

#include <inttypes.h>

#include "base/text/units.h"
#include "fault-inject/disk/must.h"
#include "tools/report/html/markup.h"

#define MARGIN_PERCENT 2.0
#define LEAST_BAR_PERCENT 0.8
#define LABEL_PERCENT 24.0 /* what a mark's label takes of a telephone's width */
#define LANES 3
#define LANE_HEIGHT 17
#define ROW_HEIGHT 34
#define BAR_HEIGHT 11
#define AXIS_HEIGHT 24
#define TICKS 6

static const char *const bar_words[BAR_KINDS + 1] = {
    "winner", "loser", "in-doubt", "aborted", "running", "unknown",
    "kept",   "lost",  "torn",     "done",    "failed",
};

static const char *const bar_fills[BAR_KINDS] = {
    "solid", "hatched", "dotted", "hollow", "dashed", "dashed",
    "solid", "hatched", "dotted", "hollow", "dashed",
};

static const struct {
    const char *word, *style, *shape; /* the shape is centred on the origin */
} mark_looks[MARK_KINDS] = {
    [MARK_VIOLATION] = {"violation", "violation", "M-4-4L4 4M4-4L-4 4"},
    [MARK_CRASH] = {"crash", "crash", "M-4-4H4L0 3Z"},
    [MARK_DAMAGE] = {"damage", "violation", "M-4-4L4 4M4-4L-4 4"},
    [MARK_FAULT] = {"fault", "fault", "M-4 4H4L0-4Z"},
    [MARK_CHECKPOINT] = {"checkpoint", "checkpoint", "M0-4L4 0L0 4L-4 0Z"},
    [MARK_CLOSE] = {"close", "close", "M-3-3H3V3H-3Z"},
};

struct label {
    int lane; /* -1: there was no room for it */
    double from, to;
};

struct drawing {
    FILE *out;
    const struct timeline *timeline;
    VECTOR(uint64_t) moments; /* sorted, each once */
    struct label *labels;     /* one for each mark */
    int top, bottom;          /* of the rows */
};

struct timeline_bar *timeline_add_bar(struct timeline *timeline, enum bar_kind kind, uint64_t begin,
                                      uint64_t end, const char *name, const char *note)
{
    must_push(&timeline->bars, (struct timeline_bar){kind, begin, MAX(begin, end), false,
                                                     must(strdup(name)), must(strdup(note))});
    return &timeline->bars.items[timeline->bars.count - 1];
}

void timeline_add_mark(struct timeline *timeline, enum mark_kind kind, uint64_t at,
                       const char *note)
{
    must_push(&timeline->marks, (struct timeline_mark){kind, at, must(strdup(note))});
}

enum bar_kind timeline_kind_named(const char *word)
{
    int index;
    redoubt_error ignored;
    return units_parse_choice(word, bar_words, &index, &ignored) ? BAR_UNKNOWN
                                                                 : (enum bar_kind)index;
}

void timeline_free(struct timeline *timeline)
{
    for (size_t i = 0; i < timeline->bars.count; i++) {
        free(timeline->bars.items[i].name);
        free(timeline->bars.items[i].note);
    }
    for (size_t i = 0; i < timeline->marks.count; i++)
        free(timeline->marks.items[i].note);
    vector_free(NULL, &timeline->bars);
    vector_free(NULL, &timeline->marks);
    vector_free(NULL, &timeline->restarts);
}

static const char *bar_word(enum bar_kind kind)
{
    return kind == BAR_IN_DOUBT ? "in doubt" : bar_words[kind];
}

static int by_value(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a, right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

static void collect_moments(struct drawing *drawing)
{
    const struct timeline *timeline = drawing->timeline;
    for (size_t i = 0; i < timeline->bars.count; i++) {
        must_push(&drawing->moments, timeline->bars.items[i].begin);
        must_push(&drawing->moments, timeline->bars.items[i].end);
    }
    for (size_t i = 0; i < timeline->restarts.count; i++) {
        must_push(&drawing->moments, timeline->restarts.items[i].begin);
        must_push(&drawing->moments, timeline->restarts.items[i].end);
    }
    for (size_t i = 0; i < timeline->marks.count; i++)
        must_push(&drawing->moments, timeline->marks.items[i].at);
    if (!drawing->moments.items)
        return;
    uint64_t *moments = drawing->moments.items;
    size_t count = 0;
    qsort(moments, drawing->moments.count, sizeof *moments, by_value);
    for (size_t i = 0; i < drawing->moments.count; i++)
        if (count == 0 || moments[i] != moments[count - 1])
            moments[count++] = moments[i];
    drawing->moments.count = count;
}

static double percent_at(const struct drawing *drawing, uint64_t moment)
{
    const uint64_t *first = drawing->moments.items;
    size_t count = drawing->moments.count;
    if (count < 2)
        return 50;
    const uint64_t *found = bsearch(&moment, first, count, sizeof moment, by_value);
    return MARGIN_PERCENT +
           (100 - 2 * MARGIN_PERCENT) * (double)(found - first) / (double)(count - 1);
}

static bool points_left(double percent)
{
    return percent > 100 - LABEL_PERCENT;
}

static void place_label(struct drawing *drawing, size_t index)
{
    double at = percent_at(drawing, drawing->timeline->marks.items[index].at);
    double from = points_left(at) ? at - LABEL_PERCENT : at;
    struct label label = {0, from, from + LABEL_PERCENT};
    bool taken[LANES] = {false};
    for (size_t i = 0; i < drawing->timeline->marks.count; i++) {
        const struct label *other = &drawing->labels[i];
        if (other->lane >= 0 && other->from <= label.to && label.from <= other->to)
            taken[other->lane] = true;
    }
    while (label.lane < LANES && taken[label.lane])
        label.lane++;
    if (label.lane == LANES)
        return;
    drawing->labels[index] = label;
    drawing->top = MAX(drawing->top, (label.lane + 1) * LANE_HEIGHT + 4);
}

/* The latest marks lie nearest to what went wrong, so they choose first. */
static void place_labels(struct drawing *drawing)
{
    const struct timeline *timeline = drawing->timeline;
    drawing->labels = must_zalloc(timeline->marks.count, sizeof *drawing->labels);
    for (size_t i = 0; i < timeline->marks.count; i++)
        drawing->labels[i].lane = -1;
    for (enum mark_kind kind = 0; kind < MARK_KINDS; kind++)
        for (size_t i = timeline->marks.count; i--;)
            if (timeline->marks.items[i].kind == kind)
                place_label(drawing, i);
}

static void draw_restart(const struct drawing *drawing, const struct timeline_band *band)
{
    double from = percent_at(drawing, band->begin);
    markup(drawing->out,
           "<rect class='band' x='%.2f%%' y='%d' width='%.2f%%' height='%d'>"
           "<title>restart</title></rect>\n",
           from, drawing->top, MAX(percent_at(drawing, band->end) - from, 0),
           drawing->bottom - drawing->top);
}

static int mark_y(const struct drawing *drawing, size_t index)
{
    int lane = drawing->labels[index].lane;
    return lane < 0 ? drawing->top + 2 : drawing->top - 12 - lane * LANE_HEIGHT;
}

static void draw_mark(const struct drawing *drawing, size_t index)
{
    const struct timeline_mark *mark = &drawing->timeline->marks.items[index];
    int y = mark_y(drawing, index);
    markup(drawing->out,
           "<svg class='mark %s' x='%.2f%%' y='%d'><title>%s %" PRIu64 ": %s</title>"
           "<line y2='%d'/><path d='%s'/></svg>\n",
           mark_looks[mark->kind].style, percent_at(drawing, mark->at), y, drawing->timeline->unit,
           mark->at, mark->note, drawing->bottom - y, mark_looks[mark->kind].shape);
}

static void draw_label(const struct drawing *drawing, size_t index)
{
    const struct timeline_mark *mark = &drawing->timeline->marks.items[index];
    double at = percent_at(drawing, mark->at);
    bool alert = mark->kind == MARK_VIOLATION || mark->kind == MARK_DAMAGE;
    if (drawing->labels[index].lane >= 0)
        markup(drawing->out,
               "<text class='%s' x='%.2f%%' dx='%d' y='%d' text-anchor='%s'>%s</text>\n",
               alert                      ? "alert"
               : mark->kind == MARK_CRASH ? "name"
                                          : "soft",
               at, points_left(at) ? -9 : 9, mark_y(drawing, index) + 4,
               points_left(at) ? "end" : "start", mark_looks[mark->kind].word);
}

static void draw_bar(const struct drawing *drawing, const struct timeline_bar *bar, int top)
{
    /* A bar too short to see grows to the left, so that it never seems to outlive a crash. */
    double to = percent_at(drawing, bar->end);
    double from = MIN(percent_at(drawing, bar->begin), to - LEAST_BAR_PERCENT);
    int y = top + ROW_HEIGHT - BAR_HEIGHT - 4;
    markup(drawing->out,
           "<g><title>%s %s, %s %" PRIu64 " to %" PRIu64 "</title>"
           "<line class='track' x2='100%%' y1='%d.5' y2='%d.5'/>"
           "<rect class='bar %s' x='%.2f%%' y='%d' width='%.2f%%' height='%d'/></g>\n",
           bar->name, bar_word(bar->kind), drawing->timeline->unit, bar->begin, bar->end,
           y + BAR_HEIGHT / 2, y + BAR_HEIGHT / 2, bar_fills[bar->kind], from, y, to - from,
           BAR_HEIGHT);
}

/* The style sheet puts these beside the bars or, on a narrow page, above each. */
static void draw_names(const struct drawing *drawing)
{
    const struct timeline *timeline = drawing->timeline;
    markup(drawing->out, "<div class='names' style='padding-top:%dpx;--row:%dpx'>\n", drawing->top,
           ROW_HEIGHT);
    for (size_t i = 0; i < timeline->bars.count; i++) {
        const struct timeline_bar *bar = &timeline->bars.items[i];
        markup(drawing->out, "<p><span title='%s'><b class='%s'>%s %s</b> %s</span></p>\n",
               bar->note, bar->suspect ? "alert" : "", bar->name, bar_word(bar->kind), bar->note);
    }
    fputs("</div>\n", drawing->out);
}

static void draw_axis(const struct drawing *drawing)
{
    size_t count = drawing->moments.count, ticks = MIN(count, TICKS);
    markup(drawing->out, "<line class='track' x2='100%%' y1='%d.5' y2='%d.5'/>\n", drawing->bottom,
           drawing->bottom);
    for (size_t i = 0; i < ticks; i++) {
        uint64_t moment = drawing->moments.items[i ? i * (count - 1) / (ticks - 1) : 0];
        double at = percent_at(drawing, moment);
        bool first = i == 0, last = i == ticks - 1;
        markup(drawing->out,
               "<g class='%s'><line class='track' x1='%.2f%%' x2='%.2f%%' y1='%d' y2='%d'/>"
               "<text class='tick' x='%.2f%%' y='%d' text-anchor='%s'>%s%s%" PRIu64 "</text></g>\n",
               first || last ? "major" : "minor", at, at, drawing->bottom, drawing->bottom + 6, at,
               drawing->bottom + 18,
               first  ? "start"
               : last ? "end"
                      : "middle",
               first ? drawing->timeline->unit : "", first ? " " : "", moment);
    }
}

static void draw_legend(FILE *out, const struct timeline *timeline)
{
    static const char swatch[] = "<span><svg width='22' height='12' aria-hidden='true'>";
    unsigned bars = 0, marks = 0;
    for (size_t i = 0; i < timeline->bars.count; i++)
        bars |= 1u << timeline->bars.items[i].kind;
    for (size_t i = 0; i < timeline->marks.count; i++)
        marks |= 1u << timeline->marks.items[i].kind;
    fputs("<figcaption>", out);
    for (enum bar_kind kind = 0; kind < BAR_KINDS; kind++)
        if (bars >> kind & 1)
            fprintf(out, "%s<rect class='bar %s' width='22' height='11'/></svg>%s</span>\n", swatch,
                    bar_fills[kind], bar_word(kind));
    if (timeline->restarts.count)
        fprintf(out, "%s<rect class='band' width='22' height='12'/></svg>restart</span>\n", swatch);
    for (enum mark_kind kind = 0; kind < MARK_KINDS; kind++)
        if (marks >> kind & 1)
            fprintf(out,
                    "<span><svg width='10' height='12' aria-hidden='true'><path class='mark %s' "
                    "transform='translate(5 6)' d='%s'/></svg>%s</span>\n",
                    mark_looks[kind].style, mark_looks[kind].shape, mark_looks[kind].word);
    fputs("<span>in order, not to scale</span></figcaption>", out);
}

void timeline_draw(FILE *out, const struct timeline *timeline)
{
    struct drawing drawing = {out, timeline};
    collect_moments(&drawing);
    if (!drawing.moments.count)
        return;
    place_labels(&drawing);
    drawing.bottom = drawing.top + (int)MAX(timeline->bars.count, 1) * ROW_HEIGHT + 6;
    markup(out,
           "<figure><div class='plot'><svg class='timeline' height='%d' role='group' "
           "aria-label='time line'>\n",
           drawing.bottom + AXIS_HEIGHT);
    for (size_t i = 0; i < timeline->restarts.count; i++)
        draw_restart(&drawing, &timeline->restarts.items[i]);
    for (size_t i = 0; i < timeline->bars.count; i++)
        draw_bar(&drawing, &timeline->bars.items[i], drawing.top + (int)i * ROW_HEIGHT);
    for (size_t i = 0; i < timeline->marks.count; i++)
        draw_mark(&drawing, i);
    for (size_t i = 0; i < timeline->marks.count; i++)
        draw_label(&drawing, i);
    draw_axis(&drawing);
    fputs("</svg>\n", out);
    draw_names(&drawing);
    fputs("</div>\n", out);
    draw_legend(out, timeline);
    fputs("</figure>\n", out);
    free(drawing.labels);
    vector_free(NULL, &drawing.moments);
}

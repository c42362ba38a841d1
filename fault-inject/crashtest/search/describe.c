#include "fault-inject/crashtest/search/describe.h"

#include <inttypes.h>
#include <sys/stat.h>

#include "base/text/escape.h"

#define QUOTED_OUTPUT_MAX 60
#define NAMED_LOSSES_MAX 3
#define LISTED_LOSSES_MAX 12
#define CONTEXT_EVENTS 4

static const struct {
    const char *kind, *noun;
} words[] = {
    [EVENT_CREATE] = {"create", "the creation of"},
    [EVENT_LINK] = {"link", "the link"},
    [EVENT_UNLINK] = {"unlink", "the unlink of"},
    [EVENT_RMDIR] = {"rmdir", "the rmdir of"},
    [EVENT_RENAME] = {"rename", "the rename of"},
    [EVENT_EXCHANGE] = {"exchange", "the exchange of"},
    [EVENT_CHMOD] = {"chmod", "the chmod of"},
    [EVENT_WRITE] = {"write", "the write to"},
    [EVENT_ZERO] = {"zero", "the zeroing in"},
    [EVENT_TRUNCATE] = {"truncate", "the truncation of"},
    [EVENT_SYNC] = {"sync", "the sync of"},
    [EVENT_SYNC_RANGE] = {"sync-range", "the sync of part of"},
    [EVENT_SYNC_ALL] = {"sync-all", "the sync of everything"},
    [EVENT_OUTPUT] = {"print", "printing"},
};

struct text {
    FILE *out;
    char *bytes;
    size_t size;
};

static FILE *text_open(struct text *text)
{
    return text->out = must(open_memstream(&text->bytes, &text->size));
}

static char *text_close(struct text *text)
{
    MUST(fclose(text->out) == 0);
    return text->bytes;
}

static void put_path(FILE *out, const char *path)
{
    if (strcmp(path, RECORDING_UNNAMED) == 0)
        fputs(path, out);
    else
        escape_word(out, bytes_of(path, strlen(path)));
}

static void put_output(FILE *out, const struct recording *recording, const struct event *event)
{
    char bytes[QUOTED_OUTPUT_MAX];
    size_t size =
        content_read(&recording->output, bytes, MIN(event->size, sizeof bytes), event->offset);
    escape_quoted(out, bytes_of(bytes, size - (size > 0 && bytes[size - 1] == '\n')));
    if (event->size > size)
        fputs("...", out);
}

static void put_object(FILE *out, const struct recording *recording, const struct event *event)
{
    if (event->kind == EVENT_SYNC_ALL)
        return;
    fputc(' ', out);
    if (event->kind == EVENT_OUTPUT)
        put_output(out, recording, event);
    else if (event->kind == EVENT_SYNC && strcmp(event->path, ".") == 0)
        fputs("the directory", out);
    else
        put_path(out, event->path);
    if (event->to_path) {
        fputs(event->kind == EVENT_RENAME ? " to " : " with ", out);
        put_path(out, event->to_path);
    }
}

static void put_noun(FILE *out, const struct recording *recording, size_t index)
{
    const struct event *event = &recording->events.items[index];
    fputs(event->mapped ? "a store to the mapping of" : words[event->kind].noun, out);
    put_object(out, recording, event);
}

static char *operation_text(const struct recording *recording, const struct event *event,
                            const struct disk_step *step)
{
    struct text text;
    FILE *out = text_open(&text);
    bool creates = event->kind == EVENT_CREATE;
    fputs(creates && S_ISDIR(event->mode)   ? "mkdir"
          : creates && S_ISLNK(event->mode) ? "symlink"
                                            : words[event->kind].kind,
          out);
    put_object(out, recording, event);
    if (event->kind == EVENT_TRUNCATE)
        fprintf(out, " to %" PRIu64 " bytes", event->size);
    else if (event_is_data(event) || event->kind == EVENT_SYNC_RANGE)
        fprintf(out, ", %" PRIu64 " bytes at %" PRIu64, event->size, event->offset);
    else if (event->kind == EVENT_CHMOD)
        fprintf(out, " to %04o", event->mode);
    if (event->mapped)
        fputs(", through a mapping", out);
    if (step && step->garbled)
        fputs(", leaving garbage", out);
    if (event->failure)
        fprintf(out, ": %s", strerror(event->failure));
    return text_close(&text);
}

static const struct disk_step *step_of(const struct disk_plan *plan, size_t event)
{
    size_t low = 0, high = plan->count;
    while (low < high) {
        size_t middle = low + (high - low) / 2;
        if (plan->steps[middle].op->tag < event)
            low = middle + 1;
        else
            high = middle;
    }
    return low < plan->count && plan->steps[low].op->tag == event ? &plan->steps[low] : NULL;
}

/* The last sync before the failed one settled what came before it; the rest was dropped. */
static bool was_dropped(const struct recording *recording, const struct trial *trial, size_t index)
{
    const struct event *events = recording->events.items;
    size_t failed = recording->failed_event;
    if (failed == SIZE_MAX || index > failed || trial->model == DISK_PROCESS ||
        events[failed].kind < EVENT_SYNC || events[index].kind != EVENT_WRITE ||
        events[index].node != events[failed].node)
        return false;
    const struct event *write = &events[index];
    for (const struct event *later = write + 1; later < events + failed; later++)
        if (later->kind == EVENT_SYNC_ALL ||
            (later->node == write->node &&
             (later->kind == EVENT_SYNC ||
              (later->kind == EVENT_SYNC_RANGE && later->offset <= write->offset &&
               later->offset + later->size >= write->offset + write->size))))
            return false;
    return true;
}

static bool is_near(size_t index, size_t anchor)
{
    return anchor != SIZE_MAX && index + CONTEXT_EVENTS / 2 >= anchor &&
           index <= anchor + CONTEXT_EVENTS / 2;
}

static void list_operations(const struct recording *recording, const struct trial *trial,
                            const struct disk_plan *plan, struct crashtest_finding *finding)
{
    size_t losses = 0, first = trial->count ? trial->losses[0].event : SIZE_MAX;
    for (size_t i = 0; i < trial->point; i++) {
        const struct event *event = &recording->events.items[i];
        const struct disk_step *step = step_of(plan, i);
        enum disk_outcome outcome = step ? step->outcome : DISK_KEPT;
        if (!(outcome != DISK_KEPT && losses++ < LISTED_LOSSES_MAX) && !is_near(i, first) &&
            !is_near(i, recording->failed_event) && i + CONTEXT_EVENTS < trial->point)
            continue;
        if (was_dropped(recording, trial, i))
            outcome = DISK_LOST;
        const char *fate = event->failure           ? "failed"
                           : event_is_change(event) ? disk_outcome_names[outcome]
                                                    : "done";
        must_push(&finding->operations,
                  (struct crashtest_operation){
                      i, words[event->kind].kind, fate,
                      event->kind < EVENT_SYNC_ALL ? must(strdup(event->path)) : NULL,
                      operation_text(recording, event, step),
                      recording->processes.items[event->process]});
    }
}

static void put_plain_crash(FILE *out, const struct recording *recording, size_t point)
{
    if (point == 0) {
        fputs("the check fails before the program has done anything", out);
        return;
    }
    fputs("the check fails after ", out);
    if (recording->events.items[point - 1].failure)
        fputs("the failure of ", out);
    put_noun(out, recording, point - 1);
    size_t next = point;
    while (next < recording->events.count && !event_is_change(&recording->events.items[next]))
        next++;
    if (next < recording->events.count) {
        fputs(", before ", out);
        put_noun(out, recording, next);
    }
}

static const char *damage_of(const struct disk_step *step)
{
    if (!step || step->outcome != DISK_TORN)
        return NULL;
    if (step->garbled)
        return "left garbage";
    if (step->fate.choice == DISK_LOSE)
        return "grew the file without its data";
    return step->fate.choice == DISK_KEEP ? "did not grow the file" : "was torn";
}

static void put_summary(FILE *out, const struct recording *recording, const struct trial *trial,
                        const struct disk_plan *plan)
{
    size_t last = trial->point - 1;
    const struct event *witness = &recording->events.items[last];
    const char *undone = "did not persist";
    if (trial->losses[trial->count - 1].event != last) {
        if (witness->kind == EVENT_OUTPUT) {
            put_output(out, recording, witness);
            fputs(" was printed, but ", out);
        } else {
            put_noun(out, recording, last);
            fputs(event_is_change(witness) ? " persisted, " : " had returned, but ", out);
            undone = event_is_change(witness) ? "did not" : undone;
        }
    }
    for (size_t i = 0; i < MIN(trial->count, NAMED_LOSSES_MAX); i++) {
        const char *damage = damage_of(step_of(plan, trial->losses[i].event));
        fputs(i ? " and " : "", out);
        put_noun(out, recording, trial->losses[i].event);
        fprintf(out, " %s", damage ? damage : undone);
    }
    if (trial->count > NAMED_LOSSES_MAX)
        fprintf(out, ", and %zu more", trial->count - NAMED_LOSSES_MAX);
}

size_t describe_directory_size(const char *path)
{
    const char *slash = strrchr(path, '/');
    return slash ? (size_t)(slash - path) : 0;
}

static char *fix_for(const struct recording *recording, const struct trial *trial)
{
    size_t failed = recording->failed_event;
    if (failed != SIZE_MAX || trial->count == 0 || trial->losses[0].event == trial->point - 1)
        return NULL;
    const struct event *lost = &recording->events.items[trial->losses[0].event];
    struct text text;
    FILE *out = text_open(&text);
    if (event_is_data(lost) || lost->kind == EVENT_CHMOD) {
        fputs(lost->mapped ? "msync " : "fsync ", out);
        put_path(out, lost->path);
    } else {
        const char *path = lost->to_path ? lost->to_path : lost->path;
        size_t size = describe_directory_size(path);
        fputs(size ? "fsync the directory " : "fsync the directory", out);
        if (size)
            escape_word(out, bytes_of(path, size));
        fputs(" after ", out);
        put_noun(out, recording, trial->losses[0].event);
        fputc(',', out);
    }
    fputs(" before ", out);
    put_noun(out, recording, trial->point - 1);
    return text_close(&text);
}

void describe_finding(struct recording *recording, const struct trial *trial,
                      struct crashtest_finding *finding)
{
    struct state state = state_build(recording, trial);
    struct text text;
    if (trial->count > 0)
        put_summary(text_open(&text), recording, trial, &state.plan);
    else
        put_plain_crash(text_open(&text), recording, trial->point);
    finding->summary = text_close(&text);
    finding->fix = fix_for(recording, trial);
    finding->model = trial->model;
    finding->point = trial->point;
    finding->points = recording->events.count;
    list_operations(recording, trial, &state.plan, finding);
    state_free(&state);
}

char *describe_fault(const struct recording *recording)
{
    const struct event *event = &recording->events.items[recording->failed_event];
    struct text text;
    FILE *out = text_open(&text);
    put_noun(out, recording, recording->failed_event);
    fprintf(out, " was made to fail: %s", strerror(event->failure));
    return text_close(&text);
}

char *describe_crash(const struct recording *recording, const struct state *state, size_t point)
{
    struct text text;
    FILE *out = text_open(&text);
    fputs(point ? "the check was recovering from a first crash, after "
                : "the check was running on what the setup left",
          out);
    if (point)
        put_noun(out, recording, point - 1);
    size_t losses = 0;
    for (size_t i = 0; i < state->plan.count; i++)
        losses += state->plan.steps[i].outcome != DISK_KEPT;
    if (losses > 0)
        fprintf(out, ", that lost or tore %zu operation%s", losses, losses == 1 ? "" : "s");
    return text_close(&text);
}

#include "fault-inject/campaign/run/story.h"

void story_clear(struct story *story)
{
    story->event_count = story->txn_count = story->omitted = 0;
}

struct story_event *story_add(struct story *story)
{
    if (story->event_count == STORY_MAX_EVENTS) {
        story->event_count /= 2;
        story->omitted += story->event_count;
        memcpy(story->events, story->events + story->event_count, sizeof story->events / 2);
    }
    return memset(&story->events[story->event_count++], 0, sizeof *story->events);
}

struct story_txn *story_add_txn(struct story *story)
{
    if (story->txn_count == STORY_MAX_TXNS)
        return NULL;
    return memset(&story->txns[story->txn_count++], 0, sizeof *story->txns);
}

struct story_txn *story_find_txn(struct story *story, uint32_t name)
{
    for (size_t i = story->txn_count; i-- > 0;)
        if (story->txns[i].name == name)
            return &story->txns[i];
    return NULL;
}

static void write_txn(const struct story_txn *txn, struct json *json)
{
    json_begin_object(json, NULL);
    json_put_uint(json, "name", txn->name);
    json_put_uint(json, "round", txn->round);
    json_put_uint(json, "client", txn->client);
    json_put_uint(json, "begin_step", txn->begin_step);
    json_put_uint(json, "end_step", txn->end_step);
    json_put_text(json, "outcome", txn->outcome);
    json_put_text(json, "fate", txn->fate[0] ? txn->fate : "undecided");
    json_end_object(json);
}

static void write_event(const struct story_event *event, struct json *json)
{
    json_begin_object(json, NULL);
    json_put_uint(json, "step", event->step);
    json_put_uint(json, "round", event->round);
    json_put_text(json, "type", event->type);
    if (event->txn)
        json_put_uint(json, "txn", event->txn);
    json_put_text(json, "text", event->text);
    if (event->path[0]) {
        json_put_text(json, "path", event->path);
        json_put_uint(json, "offset", event->offset);
        json_put_uint(json, "size", event->size);
    }
    if (event->outcome[0]) {
        json_put_text(json, "outcome", event->outcome);
        json_put_uint(json, "issued_step", event->issued_step);
    }
    json_end_object(json);
}

void story_write(const struct story *story, struct json *json, const char *name)
{
    json_begin_object(json, name);
    json_put_uint(json, "omitted", story->omitted);
    json_begin_array(json, "transactions");
    for (size_t i = 0; i < story->txn_count; i++)
        write_txn(&story->txns[i], json);
    json_end_array(json);
    json_begin_array(json, "events");
    for (size_t i = 0; i < story->event_count; i++)
        write_event(&story->events[i], json);
    json_end_array(json);
    json_end_object(json);
}

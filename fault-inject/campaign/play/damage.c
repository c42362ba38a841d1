/*
 * Damage to durable bytes, aimed at what was written. The engine must give the right data or report
 * corruption, with two exceptions that it states:
 *
 * 1. Damage to the last flush of the log looks like a torn tail. The oracle takes back what was
 *    promised since that flush began.
 * 2. A data page that is an older version of itself is found only by the structure check, which
 *    therefore goes first.
 */
#include <inttypes.h>

#include "fault-inject/campaign/play/stage.h"

void damage_note_write(void *context, const struct sim_write *write)
{
    struct stage *stage = context;
    void *before = NULL;
    if (stage->keeps_before) {
        before = run_allocate(stage->run, write->size);
        disk_read(stage->machine->disk, write->node, before, write->size, write->offset);
    }
    ASSERT(vector_push(stage->run->memory, &stage->writes, (struct past_write){*write, before}));
}

static bool ends_with(const char *text, const char *ending)
{
    size_t size = strlen(text), ending_size = strlen(ending);
    return size >= ending_size && strcmp(text + size - ending_size, ending) == 0;
}

static bool still_there(const struct stage *stage, const struct sim_write *write)
{
    struct disk_place place;
    const struct disk *disk = stage->machine->disk;
    return disk_resolve(disk, sim_path(stage->machine, write->node), &place) == 0 &&
           place.node == write->node && write->size > 0 &&
           write->offset + write->size <= disk_size(disk, write->node);
}

static bool overlap(const struct sim_write *a, const struct sim_write *b)
{
    return a->node == b->node && a->offset < b->offset + b->size && b->offset < a->offset + a->size;
}

/* By one of the writes from the index `from` on. */
static bool overwritten(const struct stage *stage, const struct sim_write *write, size_t from)
{
    for (size_t i = from; i < stage->writes.count; i++)
        if (overlap(write, &stage->writes.items[i].write))
            return true;
    return false;
}

/* One whose bytes are all still there, and mostly a recent one: older log has been released. */
static const struct past_write *pick_write(const struct stage *stage, struct rng *rng,
                                           disk_node node)
{
    for (int tries = 0; tries < 32 && stage->writes.count; tries++) {
        size_t reach = (size_t)8 << rng_below(rng, 6);
        size_t back = rng_below(rng, MIN(reach, stage->writes.count));
        const struct past_write *past = &stage->writes.items[stage->writes.count - 1 - back];
        if ((!node || past->write.node == node) && still_there(stage, &past->write) &&
            !overwritten(stage, &past->write, stage->writes.count - back))
            return past;
    }
    return NULL;
}

static bool in_last_flush(const struct stage *stage, const struct sim_write *hit)
{
    if (!ends_with(sim_path(stage->machine, hit->node), ".log"))
        return false;
    for (size_t i = stage->last_flush.write; i < stage->writes.count; i++) {
        const struct sim_write *write = &stage->writes.items[i].write;
        /* Offset 0 is the making of a segment: a flush comes after its header. */
        if (write->offset > 0 && overlap(write, hit))
            return true;
    }
    return false;
}

/* Narrows *hit to what it changed. False if there was nothing to do it with. */
static bool strike(struct stage *stage, enum fault_kind kind, const struct past_write *target,
                   struct rng *rng, struct sim_write *hit)
{
    struct disk *disk = stage->machine->disk;
    if (kind == FAULT_BIT_FLIP) {
        /* Much of a write is padding or free space, and its header is at the front. */
        uint64_t reach = rng_one_in(rng, 2) ? MIN(hit->size, 96) : hit->size;
        uint64_t bit = hit->offset * 8 + rng_below(rng, reach * 8);
        *hit = (struct sim_write){hit->node, bit / 8, 1};
        disk_flip_bit(disk, hit->node, bit);
        stage->flip.node = hit->node;
        stage->flip.bit = bit;
    } else if (kind == FAULT_LOST_WRITE) {
        disk_damage(disk, hit->node, target->before, hit->size, hit->offset);
    } else {
        const struct past_write *source = pick_write(stage, rng, hit->node);
        if (!source || source->write.offset == hit->offset)
            return false;
        hit->size = MIN(hit->size, source->write.size);
        void *bytes = run_allocate(stage->run, hit->size);
        disk_read(disk, hit->node, bytes, hit->size, source->write.offset);
        disk_damage(disk, hit->node, bytes, hit->size, hit->offset);
    }
    return true;
}

void damage_inflict(struct stage *stage, const struct fault *fault)
{
    static const char *const words[] = {"a flipped bit", "a lost write", "a misdirected write"};
    static const enum counter counters[] = {COUNT_BIT_FLIPS, COUNT_LOST_WRITES,
                                            COUNT_MISDIRECTED_WRITES};
    struct run *run = stage->run;
    struct rng rng = rng_seeded(fault->skip);
    const struct past_write *target = pick_write(stage, &rng, DISK_NONE);
    if (!target)
        return;
    struct sim_write hit = target->write;
    if (!strike(stage, fault->kind, target, &rng, &hit))
        return;
    const char *path = sim_path(stage->machine, hit.node);
    bool excused = in_last_flush(stage, &hit);
    stage->damaged = true;
    stage->flip.due = fault->kind == FAULT_BIT_FLIP && fault->heals;
    stage->flip.writes = stage->writes.count;
    stage->suspect = fault->kind == FAULT_LOST_WRITE && ends_with(path, "/data");
    if (excused)
        oracle_doubt(stage->oracle, stage->last_flush.moment);
    run_count(run, counters[fault->kind - FAULT_BIT_FLIP], 1);
    run_count(run, COUNT_DAMAGE_EXCUSED, excused);
    struct story_event *event =
        run_tell(run, "damage", 0, "%s damages %" PRIu64 " byte%s at %" PRIu64 " of %s%s",
                 words[fault->kind - FAULT_BIT_FLIP], hit.size, hit.size == 1 ? "" : "s",
                 hit.offset, path, excused ? ", in the last flush: its commits may be lost" : "");
    if (event) {
        snprintf(event->path, sizeof event->path, "%s", path);
        event->offset = hit.offset;
        event->size = hit.size;
    }
}

/* A weak sector may read wrong once and right later. What restart showed meanwhile must stand. */
void damage_heal(struct stage *stage)
{
    struct sim_write byte = {stage->flip.node, stage->flip.bit / 8, 1};
    if (stage->flip.due && still_there(stage, &byte) &&
        !overwritten(stage, &byte, stage->flip.writes)) {
        disk_flip_bit(stage->machine->disk, byte.node, stage->flip.bit);
        run_tell(stage->run, "damage", 0, "the flipped bit at %" PRIu64 " of %s reads right again",
                 byte.offset, sim_path(stage->machine, byte.node));
    }
    stage->flip.due = false;
}

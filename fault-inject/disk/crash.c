/*
 * The rules of the four models. One pass takes the pending operations in order of issue and
 * persists each as far as its fate asks and the losses before it allow.
 */
#include "base/map.h"
#include "fault-inject/disk/internal.h"

#define SECTORS (DISK_PAGE / DISK_SECTOR)

/* What the losses so far mean for the later operations on one file. */
struct losses {
    struct map frozen; /* page -> the mask of its sectors that stay at an older version */
    bool any;
    bool touched;
    /* Only under `ordered`: */
    bool size_stuck;
    bool truncation_lost;
    uint64_t frozen_from; /* with `truncation_lost`: the pages that it would have freed */
};

static uint64_t unit_size(enum disk_model model)
{
    return model >= DISK_POSIX ? DISK_SECTOR : DISK_PAGE;
}

static int by_sequence(const void *a, const void *b)
{
    uint64_t left = ((const struct disk_step *)a)->op->sequence;
    uint64_t right = ((const struct disk_step *)b)->op->sequence;
    return (left > right) - (left < right);
}

/* Whether no state that the model allows gives the node a name. */
static bool is_gone(const struct disk *disk, const struct node *node, enum disk_model model)
{
    return node->links == 0 &&
           (node->unlinked_at == 0 || model == DISK_PROCESS ||
            (model == DISK_ORDERED && node->unlinked_at < disk->ordered_before));
}

static void add_steps(struct disk_plan *plan, const struct pendings *list, uint64_t from_sequence)
{
    uint64_t unit = unit_size(plan->model);
    for (size_t i = list->count; i-- > 0 && list->items[i]->op.sequence >= from_sequence;) {
        const struct disk_op *op = &list->items[i]->op;
        list->items[i]->references++;
        plan->steps[plan->count++] = (struct disk_step){
            op, op->kind == DISK_WRITE ? (op->offset + op->size - 1) / unit + 1 - op->offset / unit
                                       : 1};
    }
}

struct disk_plan disk_plan_new(const struct disk *disk, enum disk_model model, bool writing)
{
    size_t most = disk->pending.count;
    for (size_t i = 0; i < disk->nodes.count; i++)
        most += disk->nodes.items[i].pending.count;
    struct disk_plan plan = {model, 0, must(malloc((most + 1) * sizeof *plan.steps))};
    for (size_t i = 0; i < disk->nodes.count; i++) {
        const struct node *node = &disk->nodes.items[i];
        if (node->pending.count == 0 || is_gone(disk, node, model))
            continue;
        if (model != DISK_PROCESS)
            add_steps(&plan, &node->pending, model == DISK_ORDERED ? node->ordered_before : 0);
        else if (writing && !node->cache_differs &&
                 node->pending.items[node->pending.count - 1]->op.kind == DISK_WRITE)
            add_steps(&plan, &node->pending, disk->sequence);
    }
    if (model != DISK_PROCESS)
        add_steps(&plan, &disk->pending, model == DISK_ORDERED ? disk->ordered_before : 0);
    qsort(plan.steps, plan.count, sizeof *plan.steps, by_sequence);
    return plan;
}

void disk_plan_free(struct disk_plan *plan)
{
    for (size_t i = 0; i < plan->count; i++)
        pending_free((struct pending *)plan->steps[i].op);
    free(plan->steps);
    *plan = (struct disk_plan){0};
}

static bool asks_loss(const struct disk_fate *fate, uint64_t unit)
{
    switch (fate->choice) {
    case DISK_KEEP:
        return false;
    case DISK_KEEP_BEFORE:
        return unit >= fate->value;
    case DISK_KEEP_FROM:
        return unit < fate->value;
    case DISK_LOSE_ONE:
        return unit == fate->value;
    case DISK_LOSE_MASK:
        return (unit < 64 ? fate->value : hash_mix(fate->value + unit / 64)) >> unit % 64 & 1;
    default:
        return true;
    }
}

/* One write, as it is being persisted. */
struct landing {
    enum disk_model model;
    struct disk_step *step;
    struct content *content;
    struct losses *losses;
    uint64_t reach; /* where the first loss past the old end of the file begins */
    bool some_kept, some_lost;
};

static void garble(struct landing *landing, uint64_t start)
{
    const struct disk_op *op = landing->step->op;
    enum disk_garbage garbage = landing->step->fate.garbage;
    uint64_t end = start + DISK_SECTOR;
    if (garbage == DISK_NO_GARBAGE || landing->model < DISK_POSIX)
        return;
    if (garbage == DISK_GARBAGE_GROWN || landing->model < DISK_HOSTILE) {
        start = MAX(start, MAX(op->offset, op->size_before));
        end = MIN(end, op->offset + op->size);
    }
    if (start >= end)
        return;
    struct content_source source = {CONTENT_GARBAGE, .at = hash_mix(op->sequence) + start};
    content_write(landing->content, source, end - start, start);
    landing->step->garbled = true;
}

/* Of the sectors of page `index`, those that the write touches and those that its fate loses. */
static unsigned touched_sectors(const struct landing *landing, uint64_t index, unsigned *asked)
{
    const struct disk_op *op = landing->step->op;
    uint64_t unit = unit_size(landing->model);
    unsigned touched = 0;
    for (unsigned sector = 0; sector < SECTORS; sector++) {
        uint64_t number = (index * DISK_PAGE + sector * DISK_SECTOR) / unit;
        if (number < op->offset / unit || number * unit >= op->offset + op->size)
            continue;
        touched |= 1u << sector;
        if (asks_loss(&landing->step->fate, number - op->offset / unit))
            *asked |= 1u << sector;
    }
    return touched;
}

static void land_page(struct landing *landing, uint64_t index, struct content_page *page)
{
    struct losses *losses = landing->losses;
    const unsigned *before = map_find(&losses->frozen, index);
    unsigned asked = 0, touched = touched_sectors(landing, index, &asked);
    unsigned frozen = asked | (before ? *before : 0);
    if (losses->truncation_lost && index >= losses->frozen_from)
        frozen |= touched;
    landing->some_kept |= (touched & ~frozen) != 0;
    landing->some_lost |= (touched & frozen) != 0;
    if (!frozen) {
        content_set_page(landing->content, index, page);
        return;
    }
    *(unsigned *)must(map_insert(&losses->frozen, index)) = frozen;
    for (unsigned sector = 0; sector < SECTORS; sector++) {
        uint64_t start = index * DISK_PAGE + sector * DISK_SECTOR;
        unsigned bit = 1u << sector;
        if (touched & bit & ~frozen)
            content_write(landing->content, (struct content_source){CONTENT_PAGE, .page = page},
                          DISK_SECTOR, start);
        if (touched & bit & frozen && start + DISK_SECTOR > landing->step->op->size_before)
            landing->reach = MIN(landing->reach, start);
        if (asked & bit)
            garble(landing, start);
    }
}

static void land_growth(struct landing *landing)
{
    const struct disk_op *op = landing->step->op;
    enum disk_growth growth = landing->step->fate.growth;
    uint64_t end = op->offset + op->size, size = landing->reach;
    if (growth == DISK_SIZE_LEADS && landing->model >= DISK_POSIX)
        size = end;
    if (growth == DISK_SIZE_LAGS || landing->losses->size_stuck ||
        size <= MAX(op->offset, op->size_before)) {
        size = 0;
        landing->some_kept &= op->offset < op->size_before || landing->model >= DISK_POSIX;
    }
    landing->some_kept |= size > 0;
    landing->some_lost |= size < end;
    landing->losses->size_stuck |= size < end && landing->model == DISK_ORDERED;
    landing->content->size = MAX(landing->content->size, size);
}

static enum disk_outcome land_write(enum disk_model model, struct disk_step *step,
                                    struct content *content, struct losses *losses)
{
    const struct pending *pending = (const struct pending *)step->op;
    struct landing landing = {model, step, content, losses, step->op->offset + step->op->size};
    for (size_t i = 0; i < pending->version_count; i++)
        if (!pending->versions[i].settled)
            land_page(&landing, step->op->offset / DISK_PAGE + i, pending->versions[i].page);
    if (disk_op_grows(step->op))
        land_growth(&landing);
    return !landing.some_lost                   ? DISK_KEPT
           : landing.some_kept || step->garbled ? DISK_TORN
                                                : DISK_LOST;
}

/* Pages that a truncation has freed start a new history. */
static void thaw(struct losses *losses, uint64_t size)
{
    struct map left = map_of(NULL, sizeof(unsigned));
    uint64_t index;
    const unsigned *mask;
    for (size_t at = 0; (mask = map_next(&losses->frozen, &at, &index));)
        if (index * DISK_PAGE < size)
            *(unsigned *)must(map_insert(&left, index)) = *mask;
    map_free(&losses->frozen);
    losses->frozen = left;
}

static enum disk_outcome land_truncation(enum disk_model model, const struct disk_step *step,
                                         struct content *content, struct losses *losses)
{
    const struct disk_op *op = step->op;
    bool shrinks = op->size < op->size_before;
    if (step->fate.choice != DISK_KEEP || losses->truncation_lost) {
        if (model == DISK_ORDERED) {
            uint64_t from = shrinks ? op->size / DISK_PAGE : UINT64_MAX;
            losses->frozen_from = losses->truncation_lost ? MIN(losses->frozen_from, from) : from;
            losses->size_stuck = losses->truncation_lost = true;
        }
        return DISK_LOST;
    }
    uint64_t lagging = content->size;
    content_resize(content, op->size);
    if (shrinks)
        thaw(losses, op->size);
    losses->size_stuck &= shrinks && lagging < op->size;
    if (losses->size_stuck)
        content->size = lagging;
    return DISK_KEPT;
}

static void land_steps(struct disk *disk, struct disk_plan *plan)
{
    struct losses *all = must_zalloc(disk->nodes.count, sizeof *all);
    bool ordered = plan->model == DISK_ORDERED, name_lost = false;
    for (struct disk_step *step = plan->steps; step < plan->steps + plan->count; step++) {
        const struct disk_op *op = step->op;
        struct losses *losses = &all[op->node];
        step->garbled = false;
        if (op->kind == DISK_WRITE || op->kind == DISK_TRUNCATE) {
            struct content *content = &node_at(disk, op->node)->durable.content;
            if (!losses->touched)
                *losses = (struct losses){map_of(NULL, sizeof(unsigned)), .touched = true};
            step->outcome = op->kind == DISK_WRITE
                                ? land_write(plan->model, step, content, losses)
                                : land_truncation(plan->model, step, content, losses);
            losses->any |= step->outcome != DISK_KEPT;
            continue;
        }
        bool held_back =
            ordered && (name_lost || (op->kind == DISK_RENAME && op->other && losses->any));
        bool kept = step->fate.choice == DISK_KEEP && !held_back && names_persist(disk, op);
        step->outcome = kept ? DISK_KEPT : DISK_LOST;
        name_lost |= !kept;
    }
    for (size_t i = 0; i < disk->nodes.count; i++) {
        struct content *content = &disk->nodes.items[i].durable.content;
        if (all[i].any)
            content_resize(content, content->size);
        map_free(&all[i].frozen);
    }
    free(all);
}

/* Everything but the plan's one write is kept, and that one can only stop short. */
static void settle_for_process(struct disk *disk, struct disk_plan *plan)
{
    const struct disk_op *last = plan->count ? plan->steps[0].op : NULL;
    for (disk_node id = DISK_ROOT; id < disk->nodes.count; id++) {
        struct node *node = &disk->nodes.items[id];
        if (last && last->node == id) {
            data_settle(node, last->sequence);
            node->durable.mode = node->live.mode;
        } else {
            inode_assign(&node->durable, &node->live);
        }
    }
    if (!last)
        return;
    struct disk_fate *fate = &plan->steps[0].fate;
    uint64_t kept = fate->choice == DISK_KEEP ? plan->steps[0].units : 0;
    while (kept < plan->steps[0].units && !asks_loss(fate, kept))
        kept++;
    *fate = kept < plan->steps[0].units ? (struct disk_fate){DISK_KEEP_BEFORE, .value = kept}
                                        : (struct disk_fate){DISK_KEEP};
}

static void settle_for_ordered(struct disk *disk)
{
    for (size_t i = 0; i < disk->nodes.count; i++)
        data_settle(&disk->nodes.items[i], disk->nodes.items[i].ordered_before);
    for (size_t i = 0; i < disk->pending.count; i++)
        if (disk->pending.items[i]->op.sequence < disk->ordered_before)
            names_persist(disk, &disk->pending.items[i]->op);
}

void disk_crash(struct disk *disk, struct disk_plan *plan)
{
    if (plan->model == DISK_PROCESS)
        settle_for_process(disk, plan);
    else if (plan->model == DISK_ORDERED)
        settle_for_ordered(disk);
    land_steps(disk, plan);
    pendings_drop(&disk->pending, disk->pending.count);
    for (size_t i = 0; i < disk->nodes.count; i++) {
        struct node *node = &disk->nodes.items[i];
        pendings_drop(&node->pending, node->pending.count);
        inode_assign(&node->live, &node->durable);
        node->holds = 0;
        node->awaits_sync = node->cache_differs = false;
    }
    disk_collect(disk);
    disk_recount_links(disk);
}

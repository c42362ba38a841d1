/*
 * The disk model: a tree of files, fed operation by operation, that answers "what may the disk
 * hold after a crash here?". docs/disk-model.md gives the rules. It serves the simulator and the
 * crash tests of other programs alike.
 *
 * 1. A disk holds a live tree (what reads show), a durable tree, and the pending operations that
 *    lead from the second to the first. The model is chosen only at the crash.
 * 2. A killed process changes nothing here: its operations stay pending for a later power cut.
 * 3. A crash is a plan, which asks a fate for each pending operation. A loss drags along whatever
 *    the model orders after it, so any plan gives an allowed state.
 * 4. Clones share their pages, so a disk and its clones belong to one thread.
 * 5. Calls that can fail return -errno, like the system calls they are named for. When memory runs
 *    out the process exits with status 3.
 *
 *     struct disk_plan plan = disk_plan_new(disk, DISK_HOSTILE, false);
 *     disk_plan_pick(&plan, &rng, DISK_ANY_BIAS);     (or set plan.steps[i].fate)
 *     disk_crash(disk, &plan);                        (plan.steps[i].outcome tells the story)
 *     disk_plan_free(&plan);
 */
#ifndef FAULT_INJECT_DISK_DISK_H
#define FAULT_INJECT_DISK_DISK_H

#include "base/rng.h"
#include "fault-inject/disk/content.h"

enum disk_model {
    DISK_PROCESS,
    DISK_ORDERED,
    DISK_POSIX,
    DISK_HOSTILE,
};
extern const char *const disk_model_names[]; /* NULL-terminated */

struct disk;

/* An inode number. It stays valid while the node has a name or is held. */
typedef uint32_t disk_node;
#define DISK_NONE 0u
#define DISK_ROOT 1u

struct disk *disk_new(void);
struct disk *disk_clone(const struct disk *disk); /* costs nodes + pending operations, not bytes */
void disk_free(struct disk *disk);                /* NULL is allowed */

/* Operations from here on carry this number of the caller's. */
void disk_set_tag(struct disk *disk, uint64_t tag);

/* Names. A mode is an st_mode; a symbolic link's target is its content. */

struct disk_entry {
    const char *name;
    disk_node node;
};

struct disk_place {
    disk_node directory;
    char name[256]; /* empty for the root */
    disk_node node; /* DISK_NONE if the name is free */
};

/* Walks from the root, skipping "." and empty parts. Neither ".." nor links are followed. */
int disk_resolve(const struct disk *disk, const char *path, struct disk_place *place);
disk_node disk_lookup(const struct disk *disk, disk_node directory, const char *name);
/* The index-th entry in order of name; false past the end. */
bool disk_list(const struct disk *disk, disk_node directory, size_t index,
               struct disk_entry *entry);
uint32_t disk_mode(const struct disk *disk, disk_node node);
uint32_t disk_links(const struct disk *disk, disk_node node); /* how many names it has */

int disk_create(struct disk *disk, disk_node directory, const char *name, uint32_t mode,
                disk_node *node);
/* A held node without a name, whose first content (may be NULL) is durable. */
disk_node disk_create_unnamed(struct disk *disk, uint32_t mode, const struct content *content);
int disk_link(struct disk *disk, disk_node directory, const char *name, disk_node id);
int disk_unlink(struct disk *disk, disk_node directory, const char *name);
int disk_rmdir(struct disk *disk, disk_node directory, const char *name);
int disk_rename(struct disk *disk, disk_node directory, const char *name, disk_node to_directory,
                const char *to_name);
int disk_exchange(struct disk *disk, disk_node directory, const char *name, disk_node to_directory,
                  const char *to_name);
void disk_chmod(struct disk *disk, disk_node node, uint32_t permissions);

/* An open handle keeps an unlinked node alive. A crash releases every hold. */
void disk_hold(struct disk *disk, disk_node node);
void disk_release(struct disk *disk, disk_node id);

/* Data. */

uint64_t disk_size(const struct disk *disk, disk_node file);
/* Returns how many bytes lay before the end. */
size_t disk_read(const struct disk *disk, disk_node file, void *data, size_t size, uint64_t offset);
const struct content *disk_content(const struct disk *disk, disk_node file);
void disk_write(struct disk *disk, disk_node file, const void *data, size_t size, uint64_t offset);
void disk_write_from(struct disk *disk, disk_node file, struct content_source source, uint64_t size,
                     uint64_t offset);
void disk_truncate(struct disk *disk, disk_node file, uint64_t size);

/* fsync or fdatasync, of a file or a directory. */
void disk_sync(struct disk *disk, disk_node node);
/* What follows a write with RWF_DSYNC: only the pages of this range, and the size they need. */
void disk_sync_range(struct disk *disk, disk_node file, uint64_t offset, uint64_t size);
void disk_sync_all(struct disk *disk);

/*
 * A sync that fails. Each dirty page is marked clean, though it reached the device only by luck
 * (never, if `rng` is NULL). Reads go on showing it until disk_drop_cache() or a power cut.
 */
void disk_sync_fails(struct disk *disk, disk_node file, struct rng *rng);
void disk_drop_cache(struct disk *disk, disk_node file);

/*
 * Media damage: replaces durable bytes, within the durable size, and drops the cache. A lost write
 * puts back bytes that were read earlier; a misdirected one puts bytes that belong elsewhere.
 */
size_t disk_read_durable(const struct disk *disk, disk_node file, void *data, size_t size,
                         uint64_t offset);
void disk_damage(struct disk *disk, disk_node file, const void *data, size_t size, uint64_t offset);
void disk_flip_bit(struct disk *disk, disk_node file, uint64_t bit);

/* Of the live tree: names, modes, contents and which names share a file. */
uint64_t disk_hash(const struct disk *disk);

/* Crashes. */

enum disk_op_kind {
    DISK_WRITE,
    DISK_TRUNCATE,
    DISK_LINK, /* also create and mkdir */
    DISK_UNLINK,
    DISK_RENAME,
    DISK_EXCHANGE,
    DISK_CHMOD,
};

struct disk_op {
    enum disk_op_kind kind;
    uint64_t sequence; /* counts the disk's operations, from 1 */
    uint64_t tag;
    disk_node node;
    disk_node other;       /* what a rename replaced or an exchange met */
    uint64_t offset, size; /* a truncation has its new size in `size`, a chmod its mode */
    uint64_t size_before;  /* a write grows the file if it ends past this */
    disk_node directory, to_directory;
    const char *name, *to_name;
};

/* Which units of a write persist. Other operations are kept by DISK_KEEP and else lost. */
enum disk_choice {
    DISK_KEEP,
    DISK_LOSE,
    DISK_KEEP_BEFORE, /* the first `value` units */
    DISK_KEEP_FROM,   /* all but the first `value` */
    DISK_LOSE_ONE,    /* all but unit `value` */
    DISK_LOSE_MASK,   /* unit i is lost if bit i of `value` is set; past 64, by a hash of it */
};

enum disk_growth {
    DISK_SIZE_FOLLOWS, /* the file grows as far as the data persisted without a gap */
    DISK_SIZE_LAGS,
    DISK_SIZE_LEADS, /* from `posix` on: it grows in full, whatever became of the data */
};

enum disk_garbage {
    DISK_NO_GARBAGE,
    DISK_GARBAGE_GROWN,   /* from `posix` on: in the lost bytes that lie past the old end */
    DISK_GARBAGE_SECTORS, /* `hostile`: in each lost sector as a whole */
};

/* All zeros is "kept". What the plan's model does not allow is ignored. */
struct disk_fate {
    enum disk_choice choice;
    enum disk_growth growth;
    enum disk_garbage garbage;
    uint64_t value;
};

enum disk_outcome {
    DISK_KEPT,
    DISK_LOST,
    DISK_TORN,
};
extern const char *const disk_outcome_names[];

struct disk_step {
    const struct disk_op *op; /* lives as long as the plan */
    uint64_t units;           /* the pages, or from `posix` on the sectors, that a write touches */
    struct disk_fate fate;
    /* Set by disk_crash(). */
    enum disk_outcome outcome;
    bool garbled;
};

struct disk_plan {
    enum disk_model model;
    size_t count;
    struct disk_step *steps; /* in order of issue */
};

enum disk_bias {
    DISK_ALL_KEPT,
    DISK_ALL_LOST,
    DISK_ONE_LOST,
    DISK_ONE_TORN,
    DISK_CUT,       /* everything up to some operation, which may tear */
    DISK_FILE_CUTS, /* the same for each file on its own */
    DISK_FEW_LOST,
    DISK_SCATTERED,
    DISK_GARBLED, /* some writes leave garbage, where the model allows it */
    DISK_ANY_BIAS,
};

/*
 * What is uncertain under `model`, all marked as kept. Under `process` that is at most the last
 * operation, if it is a write and `writing` says that it had not returned.
 */
struct disk_plan disk_plan_new(const struct disk *disk, enum disk_model model, bool writing);
void disk_plan_pick(struct disk_plan *plan, struct rng *rng, enum disk_bias bias);
void disk_plan_free(struct disk_plan *plan);

static inline bool disk_fate_is_kept(struct disk_fate fate)
{
    return fate.choice == DISK_KEEP && fate.growth != DISK_SIZE_LAGS;
}

static inline bool disk_op_grows(const struct disk_op *op)
{
    return op->kind == DISK_WRITE && op->offset + op->size > op->size_before;
}

/*
 * Cuts the power. Afterwards the live tree is what survived, and nothing is pending. The plan must
 * come from this disk as it is now, or from the one it was just cloned from.
 */
void disk_crash(struct disk *disk, struct disk_plan *plan);

#endif

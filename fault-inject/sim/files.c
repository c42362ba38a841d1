/*
 * Simulated file operations on the disk model. Each takes effect at some moment between its call
 * and its return, while other fibers run, so that I/O completes out of order.
 */
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/text/units.h"
#include "fault-inject/sim/scheduler.h"

#define SECTOR_SIZE 512
#define CACHE_PAGE_SIZE 4096

struct sim_file {
    struct env_file file;
    struct sim_process *process;
    disk_node node;
    bool writable, locked, exclusive;
    unsigned writing;
};

static struct sim_file *file_of(struct env_file *file)
{
    return (struct sim_file *)file;
}

static struct disk *disk_of(struct sim_process *process)
{
    disk_set_tag(process->machine->disk, process->sim->steps);
    return process->machine->disk;
}

static void take_time(struct sim *sim)
{
    uint64_t chance = rng_next(&sim->rng);
    if (chance & 1)
        scheduler_sleep(sim, MICROSECOND_NS << (chance >> 1 & 7));
}

/* Returns -errno if the call is to fail. */
static int begin(struct sim_process *process, unsigned site)
{
    if (site != SITE_LOOKUP)
        take_time(process->sim);
    int injected = scheduler_step(process, site);
    return injected > 0 ? -injected : 0;
}

struct sim_write sim_step_io(const struct sim *sim)
{
    return sim->current->io;
}

static int finish(struct sim_process *process, int result)
{
    (void)scheduler_step(process, SITE_DONE);
    take_time(process->sim);
    return result;
}

static void remember_path(struct sim_machine *machine, disk_node node, const char *path)
{
    while (machine->paths.count <= node)
        ASSERT(vector_push(NULL, &machine->paths, NULL));
    char **known = &machine->paths.items[node];
    if (!*known || strcmp(*known, path) != 0) {
        free(*known);
        *known = strdup(path);
    }
}

const char *sim_path(const struct sim_machine *machine, disk_node node)
{
    return node < machine->paths.count && machine->paths.items[node] ? machine->paths.items[node]
                                                                     : ".";
}

/* Takes the step, then finds the name. */
static int locate(struct env *env, unsigned site, const char *path, struct disk_place *place)
{
    int result = begin(sim_process_of(env), site);
    return result < 0 ? result : disk_resolve(disk_of(sim_process_of(env)), path, place);
}

static int locate_directory(struct env *env, unsigned site, const char *path, disk_node *node)
{
    struct disk_place place;
    int result = locate(env, site, path, &place);
    if (result < 0)
        return result;
    *node = place.node;
    return !place.node                                                    ? -ENOENT
           : S_ISDIR(disk_mode(disk_of(sim_process_of(env)), place.node)) ? 0
                                                                          : -ENOTDIR;
}

static int file_open(struct env *env, const char *path, unsigned flags, struct env_file **opened)
{
    struct sim_process *process = sim_process_of(env);
    struct disk *disk = process->machine->disk;
    struct disk_place place;
    int result = locate(env, flags & ENV_CREATE ? SITE_CREATE : SITE_OPEN, path, &place);
    if (result < 0)
        return result;
    if (place.node && (flags & ENV_CREATE) && (flags & ENV_EXCLUSIVE))
        return -EEXIST;
    if (place.node && S_ISDIR(disk_mode(disk, place.node)) && (flags & (ENV_WRITE | ENV_CREATE)))
        return -EISDIR;
    if (!place.node)
        result = flags & ENV_CREATE
                     ? disk_create(disk, place.directory, place.name, S_IFREG | 0600, &place.node)
                     : -ENOENT;
    if (result < 0)
        return result;
    struct sim_file *file = malloc(sizeof *file);
    ASSERT(file && vector_push(NULL, &process->machine->files, file));
    *file = (struct sim_file){
        .process = process, .node = place.node, .writable = flags & (ENV_WRITE | ENV_CREATE)};
    disk_hold(disk, place.node);
    remember_path(process->machine, place.node, path);
    *opened = &file->file;
    return 0;
}

static void close_at(struct sim_machine *machine, size_t at)
{
    struct sim_file *file = machine->files.items[at];
    machine->files.items[at] = machine->files.items[--machine->files.count];
    machine->writing -= file->writing;
    disk_release(machine->disk, file->node);
    free(file);
}

static void file_close(struct env_file *file)
{
    struct sim_machine *machine = file_of(file)->process->machine;
    size_t at = 0;
    while (at < machine->files.count && machine->files.items[at] != file_of(file))
        at++;
    ASSERT(at < machine->files.count && !file_of(file)->writing);
    close_at(machine, at);
}

size_t files_close_all(struct sim_process *process)
{
    struct sim_machine *machine = process->machine;
    size_t before = machine->files.count;
    for (size_t i = before; i-- > 0;)
        if (machine->files.items[i]->process == process)
            close_at(machine, i);
    return before - machine->files.count;
}

/* How much of a transfer comes before a boundary that it crosses; all of it if it crosses none. */
static size_t cut(struct sim *sim, size_t size, uint64_t offset, uint64_t unit)
{
    uint64_t first = offset / unit + 1, last = (offset + size - 1) / unit;
    return size == 0 || first > last ? size : rng_between(&sim->rng, first, last) * unit - offset;
}

static ssize_t file_read(struct env_file *handle, void *data, size_t size, uint64_t offset)
{
    struct sim_file *file = file_of(handle);
    struct sim *sim = file->process->sim;
    take_time(sim);
    sim->current->io = (struct sim_write){file->node};
    int injected = scheduler_step(file->process, SITE_READ);
    if (injected > 0)
        return -injected;
    if (S_ISDIR(disk_mode(file->process->machine->disk, file->node)))
        return -EISDIR;
    if (injected == SIM_SHORT)
        size = cut(sim, size, offset, SECTOR_SIZE);
    size_t got = disk_read(file->process->machine->disk, file->node, data, size, offset);
    /* What was read may be stale by the time that the caller gets it. */
    if (rng_next(&sim->rng) % 4 == 0)
        take_time(sim);
    return (ssize_t)got;
}

static void count_writing(struct sim_file *file, int change)
{
    file->writing += (unsigned)change;
    file->process->machine->writing += (unsigned)change;
}

/* Now and then in two parts, so that a reader or a kill meets half a write. */
static void put_bytes(struct sim_file *file, const uint8_t *data, size_t size, uint64_t offset)
{
    struct sim_process *process = file->process;
    uint64_t unit = process->machine->model >= DISK_POSIX ? SECTOR_SIZE : CACHE_PAGE_SIZE;
    size_t part = rng_next(&process->sim->rng) % 8 ? size : cut(process->sim, size, offset, unit);
    disk_write(disk_of(process), file->node, data, part, offset);
    if (part < size) {
        take_time(process->sim);
        (void)scheduler_step(process, SITE_MID_WRITE);
        disk_write(disk_of(process), file->node, data + part, size - part, offset + part);
    }
}

/* A failed sync drops the dirty pages, as Linux does. `range` is NULL for the whole file. */
static int make_durable(struct sim_file *file, const struct sim_write *range)
{
    struct sim_write *io = &file->process->sim->current->io;
    if (io->node != file->node)
        *io = (struct sim_write){file->node};
    struct sim_process *process = file->process;
    int result = begin(process, SITE_SYNC);
    if (result < 0)
        disk_sync_fails(disk_of(process), file->node,
                        rng_next(&process->sim->rng) % 2 ? &process->sim->rng : NULL);
    else if (range)
        disk_sync_range(disk_of(process), file->node, range->offset, range->size);
    else
        disk_sync(disk_of(process), file->node);
    return result;
}

static ssize_t file_write(struct env_file *handle, const void *data, size_t size, uint64_t offset,
                          enum env_durability durability)
{
    struct sim_file *file = file_of(handle);
    struct sim_machine *machine = file->process->machine;
    if (!file->writable)
        return -EBADF;
    take_time(machine->sim);
    struct sim_write write = machine->sim->current->io =
        (struct sim_write){file->node, offset, size};
    int injected = scheduler_step(file->process, SITE_WRITE), result = injected > 0 ? -injected : 0;
    if (injected)
        write.size = cut(machine->sim, size, offset, SECTOR_SIZE);
    /* A write that fails may have done part of its work. */
    if (result < 0 && rng_next(&machine->sim->rng) % 2)
        return result;
    if (machine->on_write)
        machine->on_write(machine->context, &write);
    count_writing(file, 1);
    put_bytes(file, data, write.size, offset);
    if (!result && (durability == ENV_DSYNC || (durability == ENV_THEN_SYNC && write.size == size)))
        result = make_durable(file, durability == ENV_DSYNC ? &write : NULL);
    (void)finish(file->process, 0);
    count_writing(file, -1);
    return result < 0 ? result : (ssize_t)write.size;
}

static void file_write_batch(struct env_file *file, struct env_write *writes, size_t count)
{
    if (count == 0)
        return;
    /* A prime stride that does not divide the count visits each write once. */
    static const size_t strides[] = {1, 1, 3, 7, 13, 251};
    struct rng *rng = &file_of(file)->process->sim->rng;
    size_t stride = strides[rng_below(rng, COUNT_OF(strides))], at = rng_below(rng, count);
    if (count % stride == 0)
        stride = 1;
    for (size_t i = 0; i < count; i++, at = (at + stride) % count)
        writes[at].result =
            file_write(file, writes[at].data, writes[at].size, writes[at].offset, ENV_UNSYNCED);
}

static int file_sync(struct env_file *file)
{
    return finish(file_of(file)->process, make_durable(file_of(file), NULL));
}

static int file_size(struct env_file *handle, uint64_t *size)
{
    struct sim_file *file = file_of(handle);
    int result = begin(file->process, SITE_LOOKUP);
    if (result == 0)
        *size = disk_size(disk_of(file->process), file->node);
    return result;
}

static int file_truncate(struct env_file *handle, uint64_t size)
{
    struct sim_file *file = file_of(handle);
    int result = file->writable ? begin(file->process, SITE_TRUNCATE) : -EINVAL;
    if (result == 0)
        disk_truncate(disk_of(file->process), file->node, size);
    return finish(file->process, result);
}

static int file_advise(struct env_file *handle, enum env_advice advice, uint64_t offset,
                       uint64_t size)
{
    (void)offset;
    (void)size;
    struct sim_file *file = file_of(handle);
    if (advice != ENV_DROP_CACHE)
        return 0;
    int result = begin(file->process, SITE_LOOKUP);
    if (result == 0)
        disk_drop_cache(disk_of(file->process), file->node);
    return result;
}

static int file_lock(struct env_file *handle, bool exclusive)
{
    struct sim_file *file = file_of(handle);
    const struct sim_machine *machine = file->process->machine;
    int result = begin(file->process, SITE_LOOKUP);
    for (size_t i = 0; result == 0 && i < machine->files.count; i++) {
        const struct sim_file *other = machine->files.items[i];
        if (other != file && other->node == file->node && other->locked &&
            (exclusive || other->exclusive))
            result = -EWOULDBLOCK;
    }
    if (result == 0) {
        file->locked = true;
        file->exclusive = exclusive;
    }
    return result;
}

static int path_kind(struct env *env, const char *path, enum env_kind *kind)
{
    struct disk_place place;
    int result = locate(env, SITE_LOOKUP, path, &place);
    *kind = ENV_ABSENT;
    if (result == 0 && place.node)
        *kind = S_ISDIR(disk_mode(disk_of(sim_process_of(env)), place.node)) ? ENV_DIRECTORY
                                                                             : ENV_REGULAR;
    return result == -ENOENT || result == -ENOTDIR ? 0 : result;
}

static int path_mkdir(struct env *env, const char *path)
{
    struct sim_process *process = sim_process_of(env);
    struct disk_place place;
    int result = locate(env, SITE_MKDIR, path, &place);
    if (result == 0)
        result = place.node ? -EEXIST
                            : disk_create(disk_of(process), place.directory, place.name,
                                          S_IFDIR | 0700, &place.node);
    if (result == 0)
        remember_path(process->machine, place.node, path);
    return finish(process, result);
}

static int remove_with(struct env *env, const char *path,
                       int (*remove)(struct disk *, disk_node, const char *))
{
    struct disk_place place;
    int result = locate(env, SITE_REMOVE, path, &place);
    if (result == 0)
        result = remove(disk_of(sim_process_of(env)), place.directory, place.name);
    return finish(sim_process_of(env), result);
}

static int path_rmdir(struct env *env, const char *path)
{
    return remove_with(env, path, disk_rmdir);
}

static int path_unlink(struct env *env, const char *path)
{
    return remove_with(env, path, disk_unlink);
}

static int path_rename(struct env *env, const char *from, const char *to)
{
    struct sim_process *process = sim_process_of(env);
    struct disk_place old, new;
    int result = locate(env, SITE_RENAME, from, &old);
    if (result == 0)
        result = disk_resolve(disk_of(process), to, &new);
    if (result == 0)
        result = disk_rename(disk_of(process), old.directory, old.name, new.directory, new.name);
    if (result == 0)
        remember_path(process->machine, old.node, to);
    return finish(process, result);
}

static int path_sync_dir(struct env *env, const char *path)
{
    disk_node node;
    int result = locate_directory(env, SITE_SYNC_DIR, path, &node);
    if (result == 0)
        disk_sync(disk_of(sim_process_of(env)), node);
    return finish(sim_process_of(env), result);
}

/* The visitor may allocate, and so crash, but no other fiber runs until the listing ends. */
static int path_list(struct env *env, const char *path, env_list_visitor *visit, void *context)
{
    struct sim_process *process = sim_process_of(env);
    disk_node node;
    int result = locate_directory(env, SITE_LOOKUP, path, &node);
    if (result < 0)
        return result;
    struct disk_entry entry;
    size_t count = 0;
    while (disk_list(process->machine->disk, node, count, &entry))
        count++;
    size_t first = count ? rng_below(&process->sim->rng, count) : 0;
    for (size_t i = 0; i < count; i++)
        if (disk_list(process->machine->disk, node, (first + i) % count, &entry) &&
            !visit(context, entry.name))
            break;
    return 0;
}

void files_install(struct env_ops *ops)
{
    ops->open = file_open;
    ops->close = file_close;
    ops->read = file_read;
    ops->write = file_write;
    ops->write_batch = file_write_batch;
    ops->sync = file_sync;
    ops->size = file_size;
    ops->truncate = file_truncate;
    ops->advise = file_advise;
    ops->lock = file_lock;
    ops->kind = path_kind;
    ops->mkdir = path_mkdir;
    ops->rmdir = path_rmdir;
    ops->rename = path_rename;
    ops->unlink = path_unlink;
    ops->sync_dir = path_sync_dir;
    ops->list = path_list;
}

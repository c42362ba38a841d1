#include "tests/fuzz/stored/world.h"

#include <sys/stat.h>

#include "base/text/units.h"
#include "fault-inject/disk/must.h"
#include "fault-inject/sim/sim.h"

#define ALLOCATION_MAX (REDOUBT_MAX_VALUE_SIZE + 16 * MIB)
#define WRITTEN_MAX (32 * MIB)

static struct {
    struct sim *sim;
    struct sim_machine *machine;
    struct env_ops ops;
    void *(*alloc)(struct env *, size_t size, size_t alignment);
    uint64_t written;
    world_program *program;
    const void *context;
    bool accepted;
} world;

static void *alloc_in_proportion(struct env *env, size_t size, size_t alignment)
{
    if (size > ALLOCATION_MAX)
        fuzz_fail("an allocation of %zu bytes", size);
    return world.alloc(env, size, alignment);
}

static void count_write(void *context, const struct sim_write *write)
{
    (void)context;
    if ((world.written += write->size) > WRITTEN_MAX)
        fuzz_fail("endless writing, now to %s", sim_path(world.machine, write->node));
}

static void run_program(struct env *env, void *argument)
{
    (void)argument;
    world.accepted = world.program(env, world.context);
}

static void install(struct disk *disk, const struct image_file *file)
{
    char path[sizeof file->path], *name = memcpy(path, file->path, sizeof path);
    disk_node directory = DISK_ROOT, node;
    for (char *slash; (slash = strchr(name, '/')); name = slash + 1, directory = node) {
        *slash = '\0';
        if (!(node = disk_lookup(disk, directory, name)))
            MUST(disk_create(disk, directory, name, S_IFDIR | 0700, &node) == 0);
    }
    MUST(disk_create(disk, directory, name, S_IFREG | 0600, &node) == 0);
    if (file->bytes.count)
        disk_write(disk, node, file->bytes.items, file->bytes.count, 0);
}

static const struct sim_process *run_to_end(const struct image *image, world_program *program,
                                            const void *context)
{
    if (!world.sim)
        world.sim = must(sim_new());
    sim_reset(world.sim);
    world.machine = sim_machine_new(world.sim, DISK_PROCESS);
    for (size_t i = 0; image && i < image->file_count; i++)
        install(world.machine->disk, &image->files[i]);
    disk_sync_all(world.machine->disk);
    world.machine->on_write = count_write;
    world.written = 0;
    world.program = program;
    world.context = context;
    struct sim_process *process = sim_process_start(world.machine, "reader", run_program, NULL);
    world.ops = *process->env.ops;
    world.alloc = world.ops.alloc;
    world.ops.alloc = alloc_in_proportion;
    process->env.ops = &world.ops;
    if (sim_run(world.sim, ENV_FOREVER) != SIM_ENDED) {
        char text[2048];
        sim_describe(world.sim, text, sizeof text);
        fuzz_fail("a hang: %s", text);
    }
    return process;
}

void world_make(struct image *image, world_program *program)
{
    if (image->file_count)
        return;
    run_to_end(NULL, program, NULL);
    image_load(image, world.machine->disk);
}

bool world_run(const struct image *image, world_program *program, const void *context)
{
    const struct sim_process *process = run_to_end(image, program, context);
    if (process->leaked_blocks || process->leaked_files || process->leaked_threads)
        fuzz_fail("a leak of %zu blocks, %zu files and %zu threads", process->leaked_blocks,
                  process->leaked_files, process->leaked_threads);
    return world.accepted;
}

const struct disk *world_disk(void)
{
    return world.machine->disk;
}

struct engine_config world_config(struct env *env)
{
    struct engine_config config = engine_config_default();
    config.env = env;
    config.page_size = IMAGE_PAGE_SIZE;
    config.sector_size = 512;
    config.extent_size = 16 * KIB;
    config.segment_size = 32 * KIB;
    config.cache_size = 128 * KIB;
    config.checkpoint_size = 0;
    config.batch_pages = 32;
    config.ring_extents = 2;
    config.txn.lock_buckets = 64;
    config.txn.lock_timeout_ns = MILLISECOND_NS; /* an edit can leave any key locked */
    return config;
}

/* The target that reads a coordinator's decision log. */
#include "db/coordinator/coordinator.h"
#include "base/text/units.h"
#include "tests/fuzz/stored/world.h"

static struct image decided;

static int open_coordinator(struct env *env, redoubt_coordinator **coordinator)
{
    struct coordinator_config config = {env, 512, 16 * KIB, 32 * KIB};
    redoubt_error error;
    return coordinator_open("coordinator", &config, coordinator, &error);
}

static void log_decision(struct decision_log *log, unsigned round)
{
    struct blob names = {0};
    uint64_t number, lsn;
    redoubt_error error;
    SOUND(log_take_number(log, &number, &error));
    REQUIRE(log_add_name(log->env, &names, "here") && log_add_name(log->env, &names, "away"));
    struct decision *decision = map_insert(&log->decisions, number);
    REQUIRE(decision);
    decision->owned = true;
    SOUND(log_commit(log, number, &names, &lsn, &error));
    struct heuristic heuristic = {number, REDOUBT_FATE_COMMITTED, REDOUBT_FATE_ROLLED_BACK,
                                  gid_of(log->id, number, "here")};
    if (round % 2)
        SOUND(log_heuristic(log, &heuristic, &lsn, &error));
    if (round == 1)
        SOUND(log_forget(log, heuristic.gid.text, &lsn, &error));
    log_answered(log, number, "here");
    if (round < 2)
        log_answered(log, number, "away");
    log_disown(log, number);
    mutex_unlock(log->env, &log->mutex);
    SOUND(log_force(log, lsn, &error));
    mutex_lock(log->env, &log->mutex);
}

static bool make_decided(struct env *env, const void *context)
{
    redoubt_coordinator *coordinator;
    (void)context;
    SOUND(open_coordinator(env, &coordinator));
    coordinator_lock(coordinator);
    for (unsigned round = 0; round < 4; round++)
        log_decision(&coordinator->log, round);
    coordinator_unlock(coordinator);
    SOUND(redoubt_coordinator_close(coordinator, NULL));
    return true;
}

static int forget(const redoubt_heuristic *entry, void *coordinator)
{
    return redoubt_heuristic_forget(coordinator, entry->gid, NULL);
}

/* Twice: the second open reads what the first made of the edited records. */
static bool use_decided(struct env *env, const void *context)
{
    (void)context;
    for (int turn = 0; turn < 2; turn++) {
        redoubt_coordinator *coordinator;
        redoubt_global *global;
        if (open_coordinator(env, &coordinator) != REDOUBT_OK)
            return false;
        redoubt_heuristic_list(coordinator, forget, coordinator, NULL);
        redoubt_coordinator_recover(coordinator, NULL);
        if (redoubt_global_begin(coordinator, &global, NULL) == REDOUBT_OK)
            redoubt_global_commit(global, NULL, NULL);
        REQUIRE(redoubt_coordinator_close(coordinator, NULL) != REDOUBT_BUSY);
    }
    return true;
}

static bool run_coordinator(redoubt_bytes input)
{
    world_make(&decided, make_decided);
    image_edit(&decided, input, ALL_PARTS, "");
    return world_run(&decided, use_decided, NULL);
}

const struct fuzz_target coordinator_target = {"coordinator", run_coordinator, .test_runs = 300};

/* What the operator of a media run remembers, and the processes in which it works. */
#ifndef FAULT_INJECT_CAMPAIGN_MEDIA_OPERATOR_H
#define FAULT_INJECT_CAMPAIGN_MEDIA_OPERATOR_H

#include "buffer/page.h"
#include "fault-inject/campaign/play/session.h"
#include "restart/media/media.h"

/* A timeline that the database in use descends from, or its own. */
struct era {
    const char *path;
    uint64_t timeline;
};

/* One that can be restored to the database in use. */
struct kept_dump {
    const char *path;
    size_t era;
    uint64_t floor_lsn; /* this commit was acknowledged before the backup began */
    uint64_t last_lsn;
    int64_t ended_us;
    uint64_t ended_lsn; /* this one, before that time */
};

struct media_operator;

/* Runs in a process of its own. */
typedef int errand(struct media_operator *op, struct env *env);

struct media_operator {
    struct run *run;
    struct stage *stage;
    const char *home;          /* the first database's path, after which all others are named */
    const struct round *round; /* of the plan */
    struct rng rng;
    struct oracle *bystander; /* for the operator's own sessions */
    unsigned names;
    VECTOR(struct era) eras;
    VECTOR(struct kept_dump) dumps; /* the oldest first */
    bool archive_away, salvaged;
    bool retired; /* harm was done that nobody mended, so no more dumps or disasters */

    /* A page as it once was, with which to lose a write. Number 0: none. */
    uint32_t old_number;
    uint8_t old_page[PAGE_MAX_SIZE];

    /* The errand under way: what it is given, and how it went. */
    errand *errand;
    struct session *session, *beside; /* its own, and the engine's during a backup */
    struct kept_dump dump;
    const char *target;
    bool into_directory; /* the target is made first, empty */
    uint64_t harmed_lsn;
    struct media_job job;
    struct media_report interrupted; /* of the attempt that a fault ended */
    bool finished, retried;
    int status;
    redoubt_error error;
};

/* errand.c. The host's side. */

/* "HOME-WHAT-N", in the run's memory. */
const char *operator_name(struct media_operator *op, const char *what);

/* Sets up a session for the errand. If `faulty`, it gets the round's fault for the operator. */
struct session *operator_prepare(struct media_operator *op, errand *act, bool faulty,
                                 bool alongside);

/* The errand itself, for whichever thread is to do it. */
void operator_act(struct media_operator *op, struct env *env);

/* Whether a fault kept the errand from its end, or may be why it failed. */
bool operator_was_stopped(const struct media_operator *op);

/* Plays a session to its end. False after a violation. */
bool operator_play(struct media_operator *op, struct session *session, bool timed);

/* Does the errand, and again without faults if one stopped it. Its status; -1 after a violation. */
int operator_do(struct media_operator *op, errand *act, bool faulty);

/* False, after failing the run, unless the errand succeeded. */
bool operator_expect_success(struct media_operator *op, const char *check, const char *what);

/* The latest commit that is known to count, at or below `lsn`; or 0. */
uint64_t operator_known_commit(const struct media_operator *op, uint64_t lsn);

uint32_t operator_page_size(const struct media_operator *op);
uint64_t operator_extent_size(const struct media_operator *op);

/* disasters.c */
void disaster_strike(struct media_operator *op, enum round_disaster disaster);

/* harm.c. Errands without faults; REDOUBT_NOT_FOUND if there was nothing to harm. */
errand harm_lose_data, harm_make_gap, harm_dump, harm_pages, harm_log, harm_move_archive;
errand harm_remember_page;

#endif

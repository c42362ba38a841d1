/*
 * What the parts of the list-append checker share. keys.c infers each key's version order, finds
 * the anomalies that need no cycle, and adds the data edges; check.c adds process or real-time
 * order; cycles.c searches the graph; explain.c words what they found.
 *
 * The inference is that of Elle (Kingsbury and Alvaro, VLDB 2020). The anomalies are Adya's.
 */
#ifndef VERIFY_HISTORY_APPEND_CHECKER_H
#define VERIFY_HISTORY_APPEND_CHECKER_H

#include "verify/history/append/store.h"

enum anomaly {
    ANOMALY_G0,
    ANOMALY_G1C,
    ANOMALY_G_SINGLE,
    ANOMALY_G_NONADJACENT,
    ANOMALY_G2_ITEM,
    CYCLE_ANOMALIES,

    /* The comments give the meaning of a sighting's `op` and `other`. */
    ANOMALY_G1A = CYCLE_ANOMALIES, /* the read, the failed append */
    ANOMALY_G1B,                   /* the read, the intermediate append */
    ANOMALY_DIRTY_UPDATE,          /* the committed append, the failed one before it */
    ANOMALY_LOST_UPDATE,           /* two reads */
    ANOMALY_INTERNAL,              /* the read, the operation of its own that it contradicts */
    ANOMALY_FUTURE_READ,           /* the read, the later append */
    ANOMALY_DUPLICATE_ELEMENTS,    /* the read, the append */
    ANOMALY_INCOMPATIBLE_ORDER,    /* two reads */
    ANOMALY_GARBAGE_READ,          /* the read, NONE */
    ANOMALY_REORDERED_APPENDS,     /* the read, the earlier append that is missing or comes later */
    ANOMALIES,
};

#define ANOMALY(anomaly) (1u << (anomaly))

struct sighting {
    bool seen;
    uint32_t op, other;
    uint32_t position; /* of the value in question, in the read */
};

struct checker {
    const struct history *history;
    unsigned forbidden;   /* ANOMALY() bits */
    enum edge_kind order; /* EDGE_PROCESS, EDGE_REALTIME, or EDGE_LINK for neither */
    struct graph graph;
    bool *observed; /* by transaction: it is ok, or an ok one read an append of it */

    struct sighting repeated_append; /* two appends of one value, which spoil the inference */
    struct sighting sightings[ANOMALIES];
    struct cycle cycles[2][CYCLE_ANOMALIES]; /* [1]: those that need an edge of `order` */
};

int checker_scan_keys(struct checker *checker, redoubt_error *error);
int checker_find_cycles(struct checker *checker, redoubt_error *error);
int checker_explain(const struct checker *checker, struct history_report *report,
                    redoubt_error *error);

#endif

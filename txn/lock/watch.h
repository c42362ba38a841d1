/* Lets a tool that interleaves transactions see their lock waits, and order what follows them. */
#ifndef TXN_LOCK_WATCH_H
#define TXN_LOCK_WATCH_H

#include <stdatomic.h>
#include <stdbool.h>

struct lock_watch {
    /* Blocked behind another transaction. The call that unblocks it clears this before it returns.
     */
    _Atomic bool waiting;
    /* Optional. Called on the waiter's thread after each wait, with no latch held. It may block. */
    void (*on_wake)(void *context);
    void *context;
};

#endif

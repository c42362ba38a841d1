/* Stacks, and switching between them. A zeroed fiber stands for the thread's own stack. */
#ifndef FAULT_INJECT_SIM_FIBER_H
#define FAULT_INJECT_SIM_FIBER_H

#include <stdbool.h>
#include <stddef.h>

/* swapcontext() makes a system call at each switch, so x86-64 has a switch of its own. */
#if !defined(__x86_64__) && !defined(FIBER_UCONTEXT)
#define FIBER_UCONTEXT 1
#endif
#ifdef FIBER_UCONTEXT
#include <ucontext.h>
#endif

struct fiber {
#ifdef FIBER_UCONTEXT
    ucontext_t context;
#else
    void *stack_pointer;
#endif
    void *stack;
    size_t stack_size;
    void (*run)(struct fiber *);
    struct fiber *resumer;
};

/* Maps a stack with a guard below it. False on failure. */
bool fiber_map(struct fiber *fiber);
void fiber_unmap(struct fiber *fiber);

/* The next switch to it calls `run`, which must not return. What the fiber was doing is dropped. */
void fiber_prepare(struct fiber *fiber, void (*run)(struct fiber *));

/* `last`: nobody will switch back to `from`. */
void fiber_switch(struct fiber *from, struct fiber *to, bool last);

#endif

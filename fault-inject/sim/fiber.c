#include "fault-inject/sim/fiber.h"

#include <stdint.h>
#include <sys/mman.h>

#include "fault-inject/sim/sanitizer.h"

#define STACK_SIZE ((size_t)(SANITIZED ? 1024 : 512) * 1024)
#define GUARD_SIZE ((size_t)128 * 1024)

bool fiber_map(struct fiber *fiber)
{
    char *region = mmap(NULL, GUARD_SIZE + STACK_SIZE, PROT_READ | PROT_WRITE,
                        MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);
    if (region == MAP_FAILED)
        return false;
    (void)mprotect(region, GUARD_SIZE, PROT_NONE);
    fiber->stack = region + GUARD_SIZE;
    fiber->stack_size = STACK_SIZE;
    return true;
}

void fiber_unmap(struct fiber *fiber)
{
    ASAN_UNPOISON_MEMORY_REGION(fiber->stack, STACK_SIZE);
    munmap((char *)fiber->stack - GUARD_SIZE, GUARD_SIZE + STACK_SIZE);
}

/* This is also how the sanitizer's idea of the thread's own stack gets into its fiber. */
static void arrive(struct fiber *fiber, void *fake_stack)
{
#if SANITIZED
    __sanitizer_finish_switch_fiber(fake_stack, (const void **)&fiber->resumer->stack,
                                    &fiber->resumer->stack_size);
#else
    (void)fiber;
    (void)fake_stack;
#endif
}

static void start(struct fiber *fiber)
{
    arrive(fiber, NULL);
    fiber->run(fiber);
}

#ifdef FIBER_UCONTEXT

/* makecontext() passes only ints. */
static void start_from_halves(unsigned high, unsigned low)
{
    start((struct fiber *)(uintptr_t)((uint64_t)high << 32 | low));
}

static void prepare_context(struct fiber *fiber)
{
    uint64_t address = (uintptr_t)fiber;
    getcontext(&fiber->context);
    fiber->context.uc_stack = (stack_t){.ss_sp = fiber->stack, .ss_size = fiber->stack_size};
    fiber->context.uc_link = NULL;
    makecontext(&fiber->context, (void (*)(void))start_from_halves, 2, (unsigned)(address >> 32),
                (unsigned)address);
}

static void swap(struct fiber *from, struct fiber *to)
{
    swapcontext(&from->context, &to->context);
}

#else

#define SAVED_REGISTERS 6

/* Saves the callee-saved registers. `argument` becomes the first argument of a new fiber. */
void fiber_swap_stacks(void **save, void *resume, struct fiber *argument);
__asm__(".pushsection .text\n"
        ".globl fiber_swap_stacks\n"
        ".hidden fiber_swap_stacks\n"
        ".type fiber_swap_stacks, @function\n"
        "fiber_swap_stacks:\n"
        "    push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
        "    mov %rsp, (%rdi)\n"
        "    mov %rsi, %rsp\n"
        "    mov %rdx, %rdi\n"
        "    pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp\n"
        "    ret\n"
        ".size fiber_swap_stacks, . - fiber_swap_stacks\n"
        ".popsection\n");

static void prepare_context(struct fiber *fiber)
{
    uintptr_t *top = (uintptr_t *)((char *)fiber->stack + fiber->stack_size);
    *--top = 0; /* the return address of start(), which ends backtraces */
    *--top = (uintptr_t)start;
    for (int i = 0; i < SAVED_REGISTERS; i++)
        *--top = 0;
    fiber->stack_pointer = top;
}

static void swap(struct fiber *from, struct fiber *to)
{
    fiber_swap_stacks(&from->stack_pointer, to->stack_pointer, to);
}

#endif

void fiber_prepare(struct fiber *fiber, void (*run)(struct fiber *))
{
    /* A killed fiber leaves the red zones of its frames behind. */
    ASAN_UNPOISON_MEMORY_REGION(fiber->stack, fiber->stack_size);
    fiber->run = run;
    prepare_context(fiber);
}

void fiber_switch(struct fiber *from, struct fiber *to, bool last)
{
    void *fake_stack = NULL;
    to->resumer = from;
#if SANITIZED
    __sanitizer_start_switch_fiber(last ? NULL : &fake_stack, to->stack, to->stack_size);
#else
    (void)last;
#endif
    swap(from, to);
    arrive(from, fake_stack);
}

/* The entry points of libFuzzer. FUZZ_TARGET names the target; tests/fuzz/run sets it. */
#include <stdlib.h>

#include "tests/fuzz/fuzz.h"

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t capacity);

static const struct fuzz_target *target;

/* Puts the target's seeds into the directory that FUZZ_CORPUS names. */
int LLVMFuzzerInitialize(int *argc, char ***argv)
{
    const char *name = getenv("FUZZ_TARGET"), *corpus = getenv("FUZZ_CORPUS");
    (void)argc, (void)argv;
    target = fuzz_target_named(name ? name : "");
    for (size_t i = 0; corpus && target->seeds && target->seeds[i]; i++) {
        char path[ENV_PATH_MAX];
        snprintf(path, sizeof path, "%s/seed-%zu", corpus, i);
        FILE *out = fopen(path, "we");
        REQUIRE(out && fputs(target->seeds[i], out) >= 0 && fclose(out) == 0);
    }
    return 0;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed)
{
    struct rng rng = rng_seeded(seed);
    if (target->seeds)
        return LLVMFuzzerMutate(data, size, capacity);
    capacity = MIN(capacity, EDITS_MAX * EDIT_SIZE);
    size = MIN(size, capacity);
    return rng_one_in(&rng, 2) ? fuzz_draw_edit(&rng, data, size, capacity)
                               : LLVMFuzzerMutate(data, size, capacity);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    target->run(bytes_of(data, size));
    return 0;
}

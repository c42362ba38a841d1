/*
 * Runs the targets without libFuzzer, so that short, seeded runs are ordinary tests.
 *
 *   fuzz-driver TARGET [RUNS [SEED]]    the seeds, the regression inputs, then RUNS drawn inputs
 *   fuzz-driver TARGET --file FILE      one input
 *   fuzz-driver                         every target, briefly
 */
#include <glob.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/text/units.h"
#include "fault-inject/disk/must.h"
#include "tests/fuzz/fuzz.h"

#define TEXT_MAX 4096
#define HANG_S 120

/* An exact copy, so that a sanitizer sees a read past its end. */
static bool run_one(const struct fuzz_target *target, redoubt_bytes input)
{
    uint8_t *copy = must(malloc(MAX(input.size, 1)));
    encode_raw(copy, input);
    alarm(HANG_S);
    bool accepted = target->run(bytes_of(copy, input.size));
    free(copy);
    return accepted;
}

static bool run_file(const struct fuzz_target *target, const char *path)
{
    struct blob input = fuzz_read(path);
    bool accepted = run_one(target, blob_bytes(&input));
    vector_free(NULL, &input);
    return accepted;
}

static void run_regressions(const struct fuzz_target *target)
{
    char *pattern = must_format("%s/regressions/%s-*", FUZZ_SOURCE, target->name);
    glob_t found = {0};
    if (glob(pattern, 0, NULL, &found) == 0)
        for (size_t i = 0; i < found.gl_pathc; i++)
            run_file(target, found.gl_pathv[i]);
    globfree(&found);
    free(pattern);
}

static redoubt_bytes draw_seed(const struct fuzz_target *target, struct rng *rng)
{
    size_t count = 1;
    while (target->seeds[count])
        count++;
    return redoubt_string(target->seeds[rng_below(rng, count)]);
}

/* Replaces a short stretch by a piece of a seed, a byte, a boundary number or nothing. */
static size_t mutate_text(const struct fuzz_target *target, struct rng *rng, uint8_t *text,
                          size_t size)
{
    char made[24] = {(char)rng_next(rng)};
    redoubt_bytes piece = draw_seed(target, rng);
    size_t from = rng_below(rng, piece.size), length = rng_below(rng, 24);
    if (rng_one_in(rng, 2))
        piece = bytes_of((const char *)piece.data + from, MIN(length, piece.size - from));
    else if (rng_one_in(rng, 3))
        piece = bytes_of(
            made, (size_t)snprintf(made, sizeof made, "%llu",
                                   (unsigned long long)fuzz_boundary((unsigned)rng_next(rng))));
    else
        piece = bytes_of(made, rng_below(rng, 2));
    size_t at = rng_below(rng, size + 1), cut = rng_below(rng, MIN(size - at, 4) + 1);
    if (size + piece.size > TEXT_MAX)
        return size;
    memmove(text + at + piece.size, text + at + cut, size - at - cut);
    encode_raw(text + at, piece);
    return size + piece.size - cut;
}

static size_t draw_input(const struct fuzz_target *target, struct rng *rng, uint8_t *input)
{
    size_t size = target->seeds ? (size_t)(encode_raw(input, draw_seed(target, rng)) - input) : 0;
    do
        size = target->seeds ? mutate_text(target, rng, input, size)
                             : fuzz_draw_edit(rng, input, size, TEXT_MAX);
    while (!rng_one_in(rng, 3));
    return size;
}

/* A target that takes every input, or none, no longer gets to its parser. */
static void run_target(const struct fuzz_target *target, uint64_t runs, uint64_t seed)
{
    const char *keep = getenv("FUZZ_KEEP");
    for (size_t i = 0; target->seeds && target->seeds[i]; i++)
        if (!run_one(target, redoubt_string(target->seeds[i])))
            fuzz_fail("seed %zu of %s is refused", i, target->name);
    REQUIRE(target->seeds || run_one(target, bytes_of("", 0)));
    run_regressions(target);
    struct rng rng = rng_seeded(seed);
    uint64_t accepted = 0;
    for (uint64_t i = 0; i < runs; i++) {
        uint8_t input[TEXT_MAX];
        size_t size = draw_input(target, &rng, input);
        FILE *out = keep ? fopen(keep, "we") : NULL;
        REQUIRE(!keep || (out && fwrite(input, 1, size, out) == size && fclose(out) == 0));
        accepted += run_one(target, bytes_of(input, size));
    }
    printf("%s accepted %llu of %llu inputs\n", target->name, (unsigned long long)accepted,
           (unsigned long long)runs);
    REQUIRE(runs < target->test_runs || (accepted > 0 && accepted < runs));
}

static bool passes(const struct fuzz_target *target)
{
    fflush(stdout);
    pid_t child = fork();
    if (child == 0) {
        run_target(target, target->test_runs, 1);
        exit(0);
    }
    int status = -1;
    waitpid(child, &status, 0);
    printf("%s %s\n", status == 0 ? "ok" : "not ok", target->name);
    return status == 0;
}

int main(int argc, char **argv)
{
    if (argc == 1) {
        bool failed = false;
        for (const struct fuzz_target *const *target = fuzz_targets; *target; target++)
            failed |= !passes(*target);
        return failed;
    }
    const struct fuzz_target *target = fuzz_target_named(argv[1]);
    uint64_t runs = target->test_runs, seed = 1;
    if (argc == 4 && strcmp(argv[2], "--file") == 0) {
        puts(run_file(target, argv[3]) ? "accepted" : "refused");
        return 0;
    }
    if (argc > 4 || (argc > 2 && units_parse_count(argv[2], &runs, NULL)) ||
        (argc > 3 && units_parse_count(argv[3], &seed, NULL))) {
        fputs("Usage: fuzz-driver [TARGET [RUNS [SEED]] | TARGET --file FILE]\n", stderr);
        return 2;
    }
    run_target(target, runs, seed);
    return 0;
}

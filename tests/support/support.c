#include "tests/support/support.h"

#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

_Thread_local redoubt_error failure;

static char scratch[4096];

static void enter_own_directory(void)
{
    char own[] = "test-XXXXXX";
    ck_assert(chdir(scratch) == 0 && mkdtemp(own) && chdir(own) == 0);
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *walk)
{
    (void)status, (void)kind, (void)walk;
    return remove(path);
}

int support_run(const char *name, const TTest *const *tests, size_t count)
{
    const char *parent = getenv("TMPDIR");
    snprintf(scratch, sizeof scratch, "%s/redoubt-test-XXXXXX", parent ? parent : "/tmp");
    if (!mkdtemp(scratch)) {
        perror(scratch);
        return 1;
    }
    Suite *suite = suite_create(name);
    TCase *cases = tcase_create(name);
    tcase_set_timeout(cases, 240);
    tcase_add_checked_fixture(cases, enter_own_directory, NULL);
    for (size_t i = 0; i < count; i++)
        tcase_add_test(cases, tests[i]);
    suite_add_tcase(suite, cases);
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    nftw(scratch, remove_entry, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    return failed != 0;
}

void support_skip(const char *reason)
{
    printf("SKIP: %s: %s\n", tcase_name(), reason);
    fflush(stdout);
}

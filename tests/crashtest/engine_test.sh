#!/bin/bash
# Our own engine, through its real I/O path, judged like any other program. STATES sets the budget.
# shellcheck source=tests/crashtest/common.sh
. "$REDOUBT_SOURCE/tests/crashtest/common.sh"

SCRIPT=$REDOUBT_SOURCE/examples/crashtest/redoubt.sh

test_it_passes_on_io_uring() {
    redoubt exec probe --io io_uring </dev/null || skip "io_uring is not available"
    OPTIONS="--io io_uring" example hostile=pass "$SCRIPT"
}

test_it_passes_on_pread() {
    OPTIONS="--io pread" example hostile=pass "$SCRIPT"
}

test_it_fails_without_sync() {
    OPTIONS="--sync off" STATES=30 example ordered=fail "$SCRIPT"
    holds out '.findings[0].check_result.output | test("a commit is lost")'
}

run_tests

#!/usr/bin/env bash
# Gives postgres_test.c a cluster of its own.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../support/lib.sh"
# shellcheck source=tests/twopc/cluster.sh
. "$(dirname "$0")/cluster.sh"

test_postgres_takes_part() {
    local program=$REDOUBT_BUILD/tests/twopc/postgres_test
    [ -x "$program" ] || skip "libpq is not installed"
    cluster_create
    cluster_start
    sql 'CREATE DATABASE other'
    CLUSTER_CONNINFO=$conninfo CLUSTER_START=$start_command CLUSTER_CRASH=$crash_command "$program"
}

run_tests

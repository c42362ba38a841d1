#!/bin/bash
# Real programs get the verdicts that their scripts expect. STATES sets the budget.
# shellcheck source=tests/crashtest/common.sh
. "$REDOUBT_SOURCE/tests/crashtest/common.sh"

run_cases() {
    local script
    for script in "$REDOUBT_SOURCE"/examples/crashtest/cases/$1.sh; do
        example "$(expected "$script")" "$script"
        holds out '(.findings | length) <= 2 and .unexplained == 0'
    done
}

if [ "${1:-}" = databases ]; then
    test_sqlite() {
        needs sqlite3
        run_cases 'sqlite-*'
    }

    test_lmdb() {
        needs mdb_load
        run_cases 'lmdb-*'
    }
else
    test_ways_to_replace_a_file() {
        run_cases 'replace-*'
        run_cases '*-in-place'
    }

    test_gzip() {
        run_cases 'gzip-*'
    }

    test_sqlite_loses_a_commit_unless_the_directory_is_synced() {
        needs sqlite3
        example ordered=fail "$REDOUBT_SOURCE/examples/crashtest/cases/sqlite-default.sh" --states 130
        holds out '[.findings[].fix] | length == 1 and (.[0] | test("fsync the directory after the unlink"))'
    }
fi

run_tests

#!/bin/bash
# Campaigns that take too long for the default tests.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

test_every_fault_at_every_step_is_survived() {
    exits 0 redoubt campaign --exhaustive --runs 1 --json
    holds out '.crashes > 5000'
    holds out '.coverage | [.crashes_in_creation, .crashes_in_analysis, .crashes_in_redo,
        .crashes_in_close, .eio, .enospc, .short_transfers, .failed_allocations] | all(. > 10)'
}

test_an_exhaustive_campaign_finds_unsynced_commits() {
    exits 1 redoubt campaign --exhaustive --sync off --json
    exits 1 redoubt replay "$(jq -r '.findings[0].file' out)"
}

run_tests

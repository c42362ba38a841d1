#!/bin/bash
# The campaign's list-append and range-scan workloads, and the histories that they export.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

test_histories_across_crashes_keep_their_levels() {
    needs jq
    local workload
    for workload in append range; do
        exits 0 redoubt campaign --workload $workload --runs 100 --jobs 1 --json
        holds out '.violations == 0 and .crashes > 500 and .coverage.histories_checked > 90'
    done
}

test_commits_that_were_not_synced_are_missed() {
    exits 1 redoubt campaign --workload append --sync off --runs 50 --jobs 1 --shrink 1ms
    has out 'VIOLATION (lost-commit|isolation)'
}

test_an_exported_history_satisfies_the_model_in_its_name() {
    local file model
    exits 0 redoubt campaign --workload range --runs 30 --jobs 1 --histories saved
    [ "$(find saved -name '*.edn' | wc -l)" = 30 ] || fail "$(ls saved)"
    for file in saved/*; do
        model=${file#saved/range-*-*-}
        exits 0 redoubt history "$file" --model "${model%.edn}"
    done
}

test_weaker_levels_do_show_anomalies_in_the_campaign() {
    local file model
    exits 0 redoubt campaign --workload append --runs 150 --jobs 1 --histories saved
    for model in read-committed strong-snapshot-isolation; do
        for file in saved/*-"$model".edn; do
            redoubt history "$file" --model serializable >out || [ $? != 1 ] || continue 2
        done
        fail "every history at $model is serializable"
    done
}

test_histories_are_refused_where_there_are_none() {
    exits 2 redoubt campaign --workload bank --histories saved
    has err 'append or range'
}

run_tests

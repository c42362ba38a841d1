#!/bin/bash
# redoubt campaign and redoubt report.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

# What must not depend on how the runs were shared out.
essence() {
    jq -S '{runs, crashes, violations, digest, coverage, first: [.findings[] | {run, check}]}' "$1"
}

shards() {
    local shard
    for shard in 1 2 3; do
        redoubt campaign "$@" --shard $shard/3 --out "s$shard" >/dev/null || [ $? = 1 ]
    done
}

test_the_engine_passes_and_the_campaign_reaches_deep() {
    exits 0 redoubt campaign --runs 300 --json
    holds out '.runs == 300 and .crashes > 2000 and .violations == 0'
    holds out '.crashes == ([.coverage.crashed_at[]] | add)'
    holds out '.coverage | [.crashes_in_creation, .crashes_in_analysis, .crashes_in_redo,
        .crashes_in_undo, .crashes_in_close, .kills, .torn_pages_repaired, .records_undone,
        .commits_during_restart, .in_doubt_after_restart, .failed_syncs, .enospc, .short_transfers,
        .failed_allocations, .bit_flips, .lost_writes, .damage_reported] | all(. > 0)'
    [ ! -e redoubt-findings ] || fail "it left a directory behind"
}

test_every_disk_model_passes() {
    local model
    for model in process ordered posix; do
        exits 0 redoubt campaign --runs 20 --model $model --workload bank
        has out "simulated $model disk, workload bank"
    done
}

test_the_digest_depends_on_the_seed_and_not_on_the_jobs() {
    redoubt campaign --runs 30 --seed 3 --jobs 1 --json >one
    redoubt campaign --runs 30 --seed 3 --jobs 3 --json >three
    redoubt campaign --runs 30 --seed 4 --json >other
    essence one | is <(essence three)
    holds other ".digest != $(jq .digest one)"
}

test_a_timed_campaign_has_done_the_first_runs() {
    redoubt campaign --duration 100ms --json >timed
    [ "$(jq .runs timed)" -gt 0 ] || skip "the machine is too busy"
    redoubt campaign --runs "$(jq .runs timed)" --json >counted
    essence timed | is <(essence counted)
}

test_a_signal_prints_the_summary_so_far() {
    redoubt campaign --runs 100000000 --jobs 1 --out saved >out &
    local pid=$! status=0
    until [ -n "$(cat /proc/$pid/task/$pid/children 2>/dev/null || pgrep -P $pid)" ]; do
        sleep 0.02
    done
    kill -INT $pid
    wait $pid || status=$?
    [ $status = 3 ] || fail "exit status $status"
    has out 'runs are missing'
    holds saved/result.json '.complete == false'
}

test_shards_merge_to_the_unsharded_result() {
    local sync
    for sync in on off; do
        redoubt campaign --runs 20 --sync $sync --shrink 0 --json >whole || [ $sync = off ]
        shards --runs 20 --sync $sync --shrink 0
        exits "$([ $sync = on ] && echo 0 || echo 1)" redoubt report s3 s1 s2 --json
        essence whole | is <(essence out)
    done
    exits 1 redoubt replay "$(jq -r '.findings[0].file' out)"
}

test_report_names_a_missing_doubled_or_foreign_shard() {
    shards --runs 3
    exits 3 redoubt report s1 s3
    has err 'shard 2/3 is missing'
    redoubt campaign --runs 3 --shard 0/3 --out again >/dev/null
    exits 2 redoubt report s1 s2 s3 again
    has err 'shard 3/3 is there twice: in s3 and in again'
    redoubt campaign --runs 3 --shard 2/3 --seed 9 --out foreign >/dev/null
    exits 2 redoubt report s1 foreign s3
    has err 'its --seed differs'
    truncate -s 100 s2/result.json
    exits 2 redoubt report s1 s2 s3
    has err 's2/result.json:1:100: not JSON'
}

test_kill_mode_passes_and_cleans_up() {
    mkdir scratch
    exits 0 redoubt campaign --mode kill --runs 4 --scratch scratch --out saved
    has out 'does not test power loss'
    holds saved/result.json '.crashes > 10 and .coverage.kills == .crashes'
    rmdir scratch
}

test_kill_mode_sees_commits_that_never_left_the_process() {
    exits 1 redoubt campaign --mode kill --sync off --runs 200 --fail-fast --scratch . --json
    holds "$(jq -r '.findings[0].file' out)" '[.story.events[].type] | index("crash")'
}

test_a_foreign_result_file_is_not_overwritten() {
    mkdir mine
    echo precious >mine/result.json
    exits 2 redoubt campaign --runs 1 --out mine
    echo precious | is mine/result.json
}

test_wrong_usage_is_refused() {
    local line
    while read -ra line; do
        exits 2 redoubt campaign "${line[@]}"
        has err 'campaign --help'
    done <<'END'
--runs 0
--jobs 0
--shard 4/3
--shard 1/0
--shard 2
--seed 18446744073709551615
--workload none
--mode kill --model hostile
--mode kill --exhaustive
END
}

test_the_gnu_parallel_example_gives_the_unsharded_digest() {
    needs parallel
    HOME=$PWD exits 0 "$REDOUBT_SOURCE/examples/cluster/parallel.sh" 'the results' 3 --runs 9
    has out "$(redoubt campaign --runs 9 --json | jq -r .digest)"
}

run_tests

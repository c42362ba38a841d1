# shellcheck shell=bash
# The benchmark's own checks and arithmetic. Its arguments are the drivers that were built.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"
mapfile -t drivers < <(realpath "$@")

crashed() {
    rm -rf db && mkdir db
    "$1" load db --keys 500
    exits 137 "$1" crash db --keys 500 --transactions 40
}

report() {
    cat >samples
    exits 0 "$REDOUBT_SOURCE/bench/run" --rounds 0 --samples samples
}

test_every_engine_passes_its_check_after_threads_that_conflict() {
    for driver in "${drivers[@]}"; do
        rm -rf db && mkdir db
        "$driver" load db --keys 500
        exits 0 "$driver" run db --keys 500 --skewed --threads 4 --transactions 20 --checkpoints off
        has out '^commits 80\.'
    done
}

test_the_check_notices_lost_commits() {
    for driver in "${drivers[@]}"; do
        crashed "$driver"
        exits 1 "$driver" restart db --keys 500 --transactions 41
        has err 'wrong data: key [0-9]+ (lost every write|has the value of)'
    done
}

test_the_check_notices_commits_that_nobody_made() {
    crashed "${drivers[0]}"
    exits 1 "${drivers[0]}" restart db --keys 500 --transactions 38
    has err 'not the last that it committed'
}

test_the_check_notices_missing_and_surplus_keys() {
    mkdir db
    "${drivers[0]}" load db --keys 500
    exits 1 "${drivers[0]}" run db --keys 501 --workload read
    has err 'key 500 is missing'
    exits 1 "${drivers[0]}" run db --keys 499 --workload read
    has err 'key 499 was never written'
}

test_a_target_is_judged_by_medians_against_the_best_peer() {
    {
        printf 'durable-8 redoubt rate %s\n' 90000 13000 14000
        printf 'durable-64 redoubt rate 19000\nunsynced redoubt rate 9\nunsynced bdb rate 1\n'
        for row in durable-8 durable-64; do
            printf "$row %s rate 500\n" wiredtiger rocksdb sqlite lmdb
            echo "$row bdb rate 10000"
        done
    } | report
    has out '8 threads \| 1.30× \| 1.40× \| met \|'
    has out '64 threads \| 2.00× \| 1.90× \| \*\*missed'
    has out 'unsynced commits .* undecided'
    has out '\| 14,000 \(13,000–90,000\) \| 10,000 \|'
}

test_shorter_restarts_are_better() {
    report <<END
restart redoubt first_commit_ms 100
restart bdb first_commit_ms 900
restart wiredtiger first_commit_ms 3000
restart rocksdb first_commit_ms 5000
instant-1x redoubt first_commit_ms 10
instant-10x redoubt first_commit_ms 25
END
    has out 'first commit, sooner by \| 10.00× \| 9.00× \| \*\*missed'
    has out 'at most 2.00× \| 2.50× \| \*\*missed'
}

test_an_engine_that_failed_once_has_no_figure() {
    printf 'unsynced redoubt rate 9\nunsynced redoubt failed 1\nunsynced bdb rate 1\n' | report
    has out '\*\*failed\*\*'
    lacks out 'Targets'
}

test_an_unknown_row_is_refused() {
    exits 2 "$REDOUBT_SOURCE/bench/run" --rows durable-2
    has err "no row is named 'durable-2'"
}

run_tests

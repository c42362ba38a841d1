#!/usr/bin/env bash
# backup and restore, as a user runs them.
# shellcheck source=tests/media/lib.sh
. "$REDOUBT_SOURCE/tests/media/lib.sh"

# 100 keys, the dump, and then LAST in all.
dumped() {
    fill db 1 100
    exits 0 redoubt backup db dump
    fill db 101 "$1"
}

lsn() {
    sed -n "$1p" db.lsns
}

nothing_was_left() {
    [ ! -e new ] || fail "a refused restore made its destination"
    [ -z "$(find . -name '.redoubt-partial-*')" ] || fail "a staging directory was left"
}

# Restores to the point that the refusal in `err` names.
restore_to_named_point() {
    exits 0 redoubt restore dump new "$@" --until-lsn "$(sed -n 's/.*add: --until-lsn //p' err)"
}

test_a_dump_and_the_log_directory_bring_back_every_commit_and_no_loser() {
    dumped 2500
    has out 'From now on the log is archived in db/log/archive'
    printf 'begin\nput k002501 loser\nflush\n' | crashing db
    mv db/log log && rm -r db
    fingerprint dump log >before
    exits 0 redoubt restore dump new --log log --json
    holds out '.stopped_at == "log-end" and .commits == 2400 and .losers == 1 and .timeline == 2'
    has_keys new 2500
    fingerprint dump log | is before
    [ "$(stat -c %a dump new new/data log/archive | xargs)" = '600 700 600 700' ] || fail "not private"
}

test_a_dump_alone_has_the_commits_before_it_and_says_where_the_rest_are() {
    puts 1 20 | crashing db >/dev/null
    exits 0 redoubt backup db dump
    fill db 21 30
    exits 0 redoubt restore dump new
    has out 'add --log'
    has_keys new 20
}

test_each_kind_of_target_stops_at_its_commit() {
    needs jq
    dumped 1500
    exits 0 redoubt restore dump a --log db --until-lsn "$(lsn 700)"
    has_keys a 700
    exits 0 redoubt restore dump b --log db --until-lsn $(($(lsn 700) - 1))
    has_keys b 699
    redoubt dump db --from-lsn "$(lsn 700)" --limit 1 --json >commit
    exits 0 redoubt restore dump c --log db --before-txn "$(jq .txn commit)"
    has_keys c 699
    exits 0 redoubt restore dump d --log db --until-lsn "$(lsn 100)"
    has_keys d 100
}

test_a_time_is_local_unless_it_names_a_zone() {
    export TZ=TEST-05:30
    dumped 110
    local local_time utc_time
    local_time=$(date '+%F %T.%6N')
    utc_time=$(date -u -d "$local_time +05:30" +%FT%T.%6NZ)
    fill db 111 120
    exits 0 redoubt restore dump a --log db --until-time "$local_time"
    has out 'local time \(TEST, UTC\+05:30\) is assumed'
    has_keys a 110
    exits 0 redoubt restore dump b --log db --until-time "$utc_time"
    lacks out assumed
    has_keys b 110
    exits 0 redoubt restore dump c --log db --until-time "$(date '+%F %T.%6N')"
    has_keys c 120
    exits 2 redoubt restore dump new --log db --until-time yesterday-ish
}

test_a_target_out_of_reach_is_refused_with_the_nearest_point() {
    dumped 120
    local target
    for target in --until-lsn=999999999 --until-time=2999-01-01Z --before-txn=99999; do
        exits 2 redoubt restore dump new --log db "$target"
        has err "last point that can be reached is LSN $(lsn 120) "
    done
    for target in --until-lsn="$(lsn 99)" --until-time=2001-01-01Z; do
        exits 2 redoubt restore dump new --log db "$target"
        has err "earliest point that can be reached is LSN $(lsn 100) "
    done
    exits 2 redoubt restore dump new --until-lsn "$(lsn 120)"
    has err 'no log was given'
    exits 2 redoubt restore dump new --until-lsn 1 --before-txn 1
    nothing_was_left
}

test_a_gap_or_damage_in_the_log_is_refused_and_the_point_named_can_be_restored() {
    dumped 3500
    local segment harm
    segment=$(echo db/log/archive/0001-000001.*)
    cp "$segment" intact
    for harm in "rm $segment" "flip $segment 3000" "truncate -s 2000 $segment"; do
        $harm
        exits 1 redoubt restore dump new --log db
        has err '0001-000001'
        nothing_was_left
        restore_to_named_point --log db
        has_keys new "$(awk '$1 < 1048576' db.lsns | wc -l)"
        rm -r new
        cp intact "$segment"
    done
}

test_a_last_segment_that_is_missing_or_cut_short_is_not_the_end() {
    dumped 1500
    cp -r db/log log
    truncate -s 8192 log/0001-000001.log
    exits 1 redoubt restore dump new --log log
    has err 'cut short'
    rm log/*.log
    exits 1 redoubt restore dump new --log log
    has err 'gap at LSN .*0001-000001.log is missing'
    exits 0 redoubt restore dump new --log log/archive
    has out 'to the end of the archive'
}

test_a_good_copy_of_a_segment_makes_up_for_a_bad_one() {
    dumped 300
    cp -r db/log old
    fill db 301 400
    cp -r db/log copy
    flip_log db "$(lsn 350)"
    exits 1 redoubt restore dump new --log db --log old
    exits 0 redoubt restore dump new --log old --log db --log copy
    has_keys new 400
}

test_a_log_that_ends_before_the_dump_is_refused() {
    fill db 1 50
    cp -r db/log old
    fill db 51 100
    exits 0 redoubt backup db dump
    exits 1 redoubt restore dump new --log old
    has err 'ends too early'
    nothing_was_left
}

test_foreign_logs_are_refused() {
    fill db 1 50
    cp -r db twin
    fill db 51 100
    fill twin 51 120
    fill other 1 200
    exits 0 redoubt backup db dump
    exits 2 redoubt restore dump new --log other
    has err 'another database'
    exits 2 redoubt restore dump new --log db --log other
    exits 2 redoubt restore dump new --log twin
    has err 'another history'
    exits 1 redoubt restore dump new --log db --log twin
    has err 'two copies of the database'
    mkdir empty
    exits 2 redoubt restore dump new --log empty
    exits 2 redoubt restore dump new --log absent
    nothing_was_left
}

test_damaged_truncated_and_other_files_are_refused_as_dumps() {
    dumped 110
    local size offset
    size=$(stat -c %s dump)
    for offset in 20 600 1030 $((size / 2)) $((size - 1)); do
        cp dump bad && flip bad "$offset"
        exits 1 redoubt restore bad new --log db
        has err '^redoubt: bad is damaged'
        head -c "$offset" dump >bad
        exits 1 redoubt restore bad new
    done
    : >empty
    for offset in empty db/data db absent; do
        exits 2 redoubt restore "$offset" new
    done
    nothing_was_left
}

test_histories_never_mix_and_an_old_dump_restores_a_restored_database() {
    dumped 300
    exits 0 redoubt restore dump a --log db --until-lsn "$(lsn 200)"
    exits 0 redoubt restore dump b --log db --until-lsn "$(lsn 200)"
    fill a 201 1500
    exits 0 redoubt restore dump again --log db --log a --json
    holds out '.parent_timeline == 2 and .timeline == 3'
    has_keys again 1500
    exits 0 redoubt restore dump first --log db --log a --timeline 1
    has_keys first 300
    exits 2 redoubt restore dump new --log db --log a --log b
    has err 'separate histories'
    exits 0 redoubt restore dump second --log db --log a --log b --timeline 2
    has_keys second 200
    exits 1 redoubt restore dump new --log a
    has err 'the log of timeline 1 is needed too'
    exits 0 redoubt backup a a.dump
    exits 2 redoubt restore a.dump new --log b
    exits 2 redoubt restore a.dump new --log db
    exits 0 redoubt backup db later.dump
    exits 2 redoubt restore later.dump new --log a
    has err 'needs an older dump'
    nothing_was_left
}

test_a_prepared_transaction_survives_in_doubt() {
    printf 'put a 0\nbegin\nput p 1\nprepare g1\n' | redoubt exec db "${SMALL[@]}" >/dev/null
    printf 'use other\nput a 1\n' | redoubt exec db
    exits 0 redoubt backup db dump
    rm -r db
    exits 0 redoubt restore --check dump
    exits 0 redoubt restore dump new --json
    holds out '.in_doubt == 1'
    cp -r new twin
    printf 'commit-prepared g1\nget p\n' | redoubt exec new >out
    has out '^p 1$'
    printf 'abort-prepared g1\nget p\n' | redoubt exec twin >out
    has out '^p not found$'
}

test_destinations_are_never_replaced() {
    dumped 110
    mkdir full empty lost && touch full/mine file && mkdir lost/log
    for destination in full file db lost; do
        exits 2 redoubt restore dump "$destination" --log db
    done
    ls -d full/mine lost/log >/dev/null || fail "something was removed"
    exits 2 redoubt backup db dump
    has err 'exists already'
    local inode
    inode=$(stat -c %i empty)
    exits 0 redoubt restore dump empty/ --log db
    [ "$(stat -c %i empty)" = "$inode" ] || fail "the directory was replaced"
    has_keys empty 110
    nothing_was_left
}

test_a_link_that_looks_like_a_leftover_is_not_followed() {
    dumped 110
    mkdir mine && touch mine/lock mine/treasure
    ln -s mine .redoubt-partial-0123456789abcdef
    exits 0 redoubt restore dump new
    ls mine/treasure mine/lock >/dev/null || fail "the link was followed"
}

test_killed_backups_and_restores_leave_all_or_nothing_and_can_be_rerun() {
    dumped 1500
    local delay
    for delay in 0.004 0.01 0.02 0.04 0.08; do
        timeout -s KILL "$delay" redoubt backup db "dump$delay" >/dev/null 2>&1 || true
        [ -e "dump$delay" ] || exits 0 redoubt backup db "dump$delay"
        timeout -s KILL "$delay" redoubt restore "dump$delay" new --log db >/dev/null 2>&1 || true
        [ -e new ] || exits 0 redoubt restore "dump$delay" new --log db
        has_keys new 1500
        rm -r new
    done 2>/dev/null
}

test_a_check_compares_and_leaves_nothing() {
    dumped 200
    mkdir scratch
    export TMPDIR=$PWD/scratch
    fingerprint db dump >before
    exits 0 redoubt restore --check dump --log db --compare db --json
    holds out '.keys == 200 and .tables == 1 and .equals == "db"'
    exits 1 redoubt restore --check dump --compare db
    has err 'key "k000101" of table "main" is missing from the restored one'
    exits 0 redoubt restore --check dump new --log db
    fingerprint db dump | is before
    cp -r db twin && echo 'put k000007 other' | redoubt exec twin
    exits 0 redoubt restore dump other --log twin
    exits 1 redoubt restore --check dump other --log db
    has err 'key "k000007" of table "main" has another value'
    flip dump 2000
    exits 1 redoubt restore --check dump
    nothing_was_left
}

run_tests

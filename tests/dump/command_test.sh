#!/usr/bin/env bash
# redoubt dump, as a user runs it.
# shellcheck source=tests/support/lib.sh
. "$(dirname "$0")/../support/lib.sh"

# Runs the statements on standard input, and then crashes.
crash_after() {
    { cat && echo crash; } >script
    (redoubt exec "$@" db script >said || true) 2>/dev/null
}

story() {
    crash_after <<'END'
put apples 12
put pears 3
begin
put apples 11
savepoint s
del pears
rollback s
commit
begin
del apples
abort
use other
put apples 1
use main
del apples
T1: begin
T1: put prepared 1
T1: prepare g1
T2: begin
T2: put open 1
checkpoint
END
}

# lines FILTER ARGUMENT...: the jq filter is true of the array of lines that dump prints.
lines() {
    local filter=$1
    shift
    exits 0 redoubt dump --json "$@"
    jq -s . out >all
    holds all "$filter"
}

# Overwrites the last byte of the record that the arguments select first.
spoil() {
    local file offset
    redoubt dump db --json --limit 1 "$@" >record 2>/dev/null
    file=$(jq -r .file record)
    offset=$(jq '.offset + .length - 1' record)
    printf '\377' | dd of="$file" bs=1 seek="$offset" conv=notrunc status=none
}

# Waits, for at most a minute, until the file has the regex.
await() {
    for _ in $(seq 1200); do
        ! grep -qE -- "$2" "$1" 2>/dev/null || return 0
        sleep 0.05
    done
    fail "$1 never had /$2/"
}

test_every_json_line_is_a_record_with_its_place() {
    story
    lines 'length > 20 and all(has("lsn") and has("type") and has("txn") and has("file") and
        has("offset") and has("length")) and map(.lsn) == (map(.lsn) | sort)' db
    has err 'Clean end of log at LSN'
    (cd / && test -f "$(jq -r '.[0].file' "$OLDPWD/all")")
    lines 'map([.table, .key, .before, .after]) == [["main", "apples", "12", "11"]]' db --type update
}

test_every_kind_of_input_shows_the_same_and_nothing_changes() {
    story
    find db -type f -exec sha256sum {} + | sort >before
    redoubt dump db >whole
    for input in db/ db/log db/log/0001-000000.log; do
        redoubt dump "$input" | is whole
    done
    redoubt dump db --reverse | head -n -1 | tac | is <(head -n -1 whole)
    find db -type f -exec sha256sum {} + | sort | is before
    printf 'junk' | dd of=db/data conv=notrunc status=none
    exits 0 redoubt dump db
    has err 'db/data'
    is whole <out
    rm db/data db/doublewrite
    redoubt dump db | is whole
}

test_one_command_tells_who_deleted_a_key_and_when() {
    story
    lines 'map(.outcome) == ["aborted", "committed"]' db --key apples --type delete
    local txn time
    txn=$(jq '.[1].txn' all) time=$(jq -r '.[1].outcome_time' all)
    lines "map(.time) == [\"$time\"]" db --txn "$txn" --type commit
    lines 'map([.outcome, .undone]) == [["committed", true]]' db --key pears --type delete
    exits 0 redoubt dump db --key apples --type delete --outcome committed
    has out "delete +txn=$txn table=main key=apples before=11 .*outcome=committed outcome_time=$time"
}

test_a_dropped_table_is_pointed_out_to_whoever_seeks_a_key() {
    printf 'put k v\ndrop main\n' | redoubt exec db >said
    exits 0 redoubt dump db --key k --type delete
    has err 'gone with its table'
    exits 0 redoubt dump db --key k --table other
    lacks err 'table'
    lines 'map([.tree, .table]) == [["catalog", "main"]]' db --type delete
}

test_filters_combine() {
    story
    lines 'length == 1 and .[0].after == "1"' db --table other --key apples
    lines 'map(.key) | unique == ["open", "pears"]' db --key open --key-hex 7065617273
    lines 'map(.type) | unique == ["abort", "prepare"]' db --type ABORT,prepare
    lines 'length > 5 and all(.pages | index(6))' db --page 6
    lines 'length == 2 and .[0].lsn > .[1].lsn' db --reverse --limit 2
    has err 'Stopped at --limit'
    local from to
    from=$(jq '.[1].lsn' all) to=$(jq '.[0].lsn' all)
    lines "map(.lsn) == [$from, $to]" db --from-lsn "$from" --to-lsn "$to"
    lines 'length == 0' db --from-lsn 99999999999
}

test_a_time_selects_whole_transactions_and_names_the_zone_assumed() {
    story
    lines 'length == 1' db --type update --outcome committed
    local txn time
    txn=$(jq '.[0].txn' all) time=$(jq -r '.[0].outcome_time' all)
    lines "map(select(.txn == $txn).type) == [\"update\", \"delete\", \"compensation\", \"commit\"]" \
        db --since "$time" --until "$time"
    lacks err assumed
    TZ=XYZ-2 lines 'length == 0' db --until '2001-01-01 12:00'
    has err 'XYZ, UTC\+02:00.* assumed: 2001-01-01T10:00:00'
}

test_transactions_are_listed_with_their_outcomes() {
    story
    lines 'map(.outcome) == ["committed", "committed", "committed", "aborted", "committed",
        "committed", "in-doubt", "loser"] and .[6].gid == "g1" and .[4].tables == ["other"]' db --txns
    redoubt dump db --txns --json --reverse 2>/dev/null | tac | is out
    lines 'map(.outcome) == ["loser"]' db --txns --reverse --limit 1
    lines 'length == 2' db --txns --key pears
    redoubt recover db >said
    lines 'map(.outcome) == ["aborted"]' db --txns --key open
}

test_a_long_list_of_transactions_reverses_exactly() {
    seq 3000 | sed 's/.*/put k& &/' | redoubt exec db --sync off >said
    redoubt dump db --txns | head -n -1 >ahead
    [ "$(wc -l <ahead)" = 3000 ]
    redoubt dump db --txns --reverse | head -n -1 | tac | is ahead
}

test_statistics_add_up_to_the_records() {
    story
    lines 'length > 0' db
    local expected
    expected=$(jq -c 'group_by(.type) | map([.[0].type, length, (map(.length) | add)])' all)
    lines "(map([.type, .records, .bytes]) | sort) == $expected" db --stats
    exits 0 redoubt dump db --stats
    has out '^total +[0-9]+ +100.0%'
}

test_a_checkpoint_shows_its_tables_on_request() {
    story
    lines '.[0] | has("transactions") | not' db --type checkpoint-txns
    lines '.[0].transactions | map([.state, .gid]) | sort == [["active", null], ["prepared", "g1"]]' \
        db --type checkpoint-txns --verbose
    seq 2000 | sed "s/.*/put k& $(printf '%0900d' 0)/" | redoubt exec busy --sync off \
        --set checkpoint_size=1M >said
    lines 'length > 0 and all(.dirty_pages == (.dirty | length) and
        (.dirty | all(.first_lsn <= .last_lsn)))' busy --type checkpoint-pages --verbose
}

test_large_values_are_put_together() {
    seq -s, 30000 | tr -d '\n' >value
    printf 'put big %s\nput mid %s\ndel big\n' "$(cat value)" "$(head -c 9000 value)" |
        redoubt exec db >said
    redoubt dump db --json --full --key big --type insert 2>/dev/null | jq -j .after | cmp - value
    lines '.[0].after | length == 9000' db --key mid
    lines "(.[0] | (has(\"after\") | not) and (.after_start | startswith(\"1,2,3\"))) and
        .[1].before_size == $(wc -c <value)" db --key big
    exits 0 redoubt dump db
    has out 'key=big after="1,2,3,[0-9,]*"\.\.\. after_size=168893'
    [ "$(wc -L <out)" -lt 250 ]
}

test_no_byte_can_drive_a_terminal() {
    crash_after <<'END'
use "t\x1b[2J"
put "k\x07\n\xff" "\x1b]0;x\x07\xc2\x9b\xe2\x80\xae"
begin
put a b
prepare "g\x1b[H"
checkpoint
END
    for view in --verbose --txns --json '--txns --json'; do
        # shellcheck disable=SC2086
        exits 0 redoubt dump db $view
        has out '\[2J'
        [ "$(LC_ALL=C tr -d ' -~\n' <out | wc -c)" = 0 ] || fail "raw bytes under $view"
    done
    lines 'map(.key_hex) == ["6b070aff"]' db --key-hex 6b070aff
}

test_a_torn_tail_is_fine() {
    printf 'put a 1\nput b 2\n' | crash_after
    spoil --reverse
    exits 0 redoubt dump db
    has out 'Torn tail at LSN .*0001-000000.log, offset [0-9]+: checksum mismatch'
    has out 'key=a'
    lacks out 'key=b'
}

test_the_data_file_turns_a_torn_tail_into_corruption_as_in_restart() {
    for last in checkpoint flush; do
        rm -rf db
        printf 'put a 1\nput b 2\n%s\n' "$last" | crash_after
        spoil --reverse
        exits 1 redoubt dump db
        has err 'The data file shows'
        exits 0 redoubt dump db/log
        exits 1 redoubt recover db
    done
}

test_corruption_is_named_and_can_be_passed() {
    printf 'put a 1\nput b 2\nput c 3\n' | crash_after
    spoil --key b
    exits 1 redoubt dump db
    has err "0001-000000.log is damaged at offset $(jq .offset record) .*checksum mismatch"
    has out 'key=a'
    lacks out 'key=c'
    exits 1 redoubt dump db --reverse
    has out 'key=c'
    lacks out 'key=a'
    for view in --reverse --verbose; do
        exits 1 redoubt dump db --keep-going "$view"
        has out 'key=a'
        has out 'key=c'
        has out 'Corruption in 1 place'
    done
    exits 1 redoubt dump db --stats
    exits 0 redoubt dump db --from-lsn "$(($(jq .lsn record) + 4096))"
}

test_a_commit_lost_to_damage_is_unknown_and_no_loser() {
    printf 'begin\nput a 1\nflush\ncommit\nput b 2\n' | crash_after
    lines 'length == 1' db --key a
    spoil --type commit --txn "$(jq '.[0].txn' all)"
    for view in --txns --verbose; do
        exits 1 redoubt dump db --json --keep-going --key a "$view"
        holds out '.outcome == "unknown"'
    done
}

test_a_missing_segment_is_damage_but_one_segment_is_not() {
    seq 300 | sed "s/.*/put k& $(printf '%09000d' 0)/" |
        crash_after --set segment_size=1M --set checkpoint_size=1G
    exits 0 redoubt dump db/log/0001-000001.log --stats
    has out 'Clean end of this part'
    rm db/log/0001-000001.log
    exits 1 redoubt dump db --stats
    has err '0001-000001.log .*missing'
}

test_archived_log_is_read_with_the_rest_or_alone() {
    echo 'put first 1' | redoubt exec db --set segment_size=1M >said
    redoubt backup db backup >said 2>&1
    { seq 400 | sed "s/.*/put k& $(printf '%09000d' 0)/" && echo checkpoint; } |
        redoubt exec db --sync off >said
    [ ! -e db/log/0001-000000.log ]
    lines 'map([.outcome, (.file | endswith(".logz"))]) == [["committed", true]]' db --key first
    local file
    file=$(jq -r '.[0].file' all)
    lines 'length == 1' "$file" --key first
    lines '.[0].after | length == 9000' "$(dirname "$file")" --key k200 --reverse
    lines 'length == 401' db --txns
    printf 'junk' | dd of="$file" bs=1 seek=2000 conv=notrunc status=none
    exits 1 redoubt dump db --key k400 --keep-going
    has err 'logz is damaged at offset'
    has out 'key=k400'
}

test_follow_shows_a_live_log_as_it_grows() {
    mkfifo statements
    redoubt exec db <statements >said &
    exec 3>statements
    printf 'begin\nput first 1\nflush\nget first\n' >&3
    await said 'first 1'
    lines 'map(.outcome) == ["running"]' db --txns --key first
    redoubt dump db --follow --key second --key first --limit 2 >followed 3>&- &
    await followed 'key=first'
    printf 'commit\nput second 2\n' >&3
    await followed 'key=second .*outcome=committed'
    exec 3>&-
    wait
    has followed 'Stopped at --limit'
}

test_head_ends_it_quietly_and_a_full_disk_does_not() {
    seq 5000 | sed 's/.*/put k& &/' | redoubt exec db --sync off >said
    set -o pipefail
    redoubt dump db 2>err | head -n 1 >out
    redoubt dump db --json --follow --type close 2>>err | head -n 1 >out
    is err </dev/null
    exits 3 sh -c 'redoubt dump db >/dev/full'
    has err 'cannot write the output: No space'
}

test_mistakes_are_named() {
    story
    mkdir empty
    echo text >text
    for input in absent empty text db/data /dev/null; do
        exits 2 redoubt dump "$input"
        has err "$input"
    done
    for options in '--type comit' '--txn x' '--since noon' '--key-hex abc' '--limit 0' \
        '--follow --reverse' '--stats --txns' '--from-lsn 2 --to-lsn 1' '--outcome won'; do
        # shellcheck disable=SC2086
        exits 2 redoubt dump db $options
        has err "${options%% *}"
    done
    rm db/log/*
    exits 1 redoubt dump db
    has err 'log of db is missing'
}

run_tests

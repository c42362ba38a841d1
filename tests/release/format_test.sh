#!/usr/bin/env bash
# Files that the first release wrote still open, restart and restore, to exactly what they held.
# If a test here fails, mend the code: the fixtures stand for databases that users already have.
# shellcheck source=../support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"
# shellcheck source=format-1/contents.sh
. "$REDOUBT_SOURCE/tests/release/format-1/contents.sh"

unpack() {
    tar --no-same-owner -xzf "$REDOUBT_SOURCE/tests/release/format-1/files.tar.gz"
}

# contents DB: every table, with all its pairs.
contents() {
    local table
    for table in $(redoubt exec "$1" <<<tables); do
        echo "table $table"
        printf 'use %s\nscan\n' "$table" | redoubt exec "$1"
    done
}

# before_the_drop COUNTER
before_the_drop() {
    echo "table items"
    items 1 120
    printf '%s\n' "table main" '"\x00\xff" ""' "counter $1" "large $(large_value)" "stolen before"
    printf '%s\n' "table old" "soon dropped"
}

# at_the_crash [LINE]: with the line that the prepared transaction adds, if it commits.
at_the_crash() {
    echo "table items"
    items 1 10
    items 111 120
    printf '%s\n' "table main" '"\x00\xff" ""' "counter 260" "large $(large_value)" "$@" \
        "stolen before" "winner yes"
}

# decide DB commit|abort
decide() {
    exits 0 redoubt indoubt "$1"
    has out 'order-16.*abort|abort.*order-16'
    has out order-17
    exits 0 redoubt exec "$1" <<<"$2-prepared order-17"
}

test_the_fixtures_are_the_released_ones() {
    sha256sum <"$REDOUBT_SOURCE/tests/release/format-1/files.tar.gz" >sum
    has sum '^2577cf65663e97340edc058bb39edb37851b7714c9e8d75b749e61d785b92467 '
}

test_the_crashed_database_restarts() {
    unpack
    exits 0 redoubt verify shop
    exits 0 redoubt recover shop --json
    holds out '.winners == 1 and .losers == 1 and .redone > 0 and .undone >= 3'
    decide shop commit
    contents shop >found
    at_the_crash "prepared yes" | is found
    exits 0 redoubt verify shop
}

test_its_prepared_transaction_can_still_abort() {
    unpack
    decide shop abort
    contents shop >found
    at_the_crash | is found
}

test_its_log_and_archive_read_to_the_end() {
    unpack
    exits 0 redoubt dump shop --key counter --json
    holds <(jq -s . out) '[.[] | select(.type == "update")] | length == 260'
    exits 0 redoubt dump shop --txns --outcome loser,in-doubt --json
    holds <(jq -s . out) '[.[].outcome | values] | sort == ["in-doubt", "loser"]'
}

test_the_dump_restores_alone() {
    unpack
    rm -r shop
    exits 0 redoubt restore shop.dump restored
    contents restored >found
    before_the_drop 0 | is found
    exits 0 redoubt verify restored
}

test_the_dump_restores_through_the_archive_and_the_log() {
    unpack
    rm shop/data shop/doublewrite
    exits 0 redoubt restore shop.dump restored --log shop/log
    decide restored commit
    contents restored >found
    at_the_crash "prepared yes" | is found
    exits 0 redoubt verify restored

    rm shop/log/archive/0001-000000.*
    exits 1 redoubt restore shop.dump without-the-archive --log shop/log
}

test_the_dump_restores_to_a_point_in_the_archive() {
    unpack
    local txn
    txn=$(redoubt dump shop --key counter --type update --json 2>err | jq -s '.[100].txn')
    exits 0 redoubt restore shop.dump restored --log shop/log/archive --before-txn "$txn"
    contents restored >found
    before_the_drop 100 | is found
}

test_the_coordinator_finishes_what_it_had_decided() {
    unpack
    exits 0 redoubt indoubt branch
    [ "$(grep -c ':branch' out)" = 2 ] || fail "two branches should be in doubt: $(cat out)"
    exits 0 "$REDOUBT_BUILD/tests/release/format-coordinator" recover
    printf '%s\n' "pending 1" \
        "heuristic redoubt-17d98886f59acb3c-0000000000000000:other decided 1 found 2" \
        "pending 0" | is out
    contents branch >found
    printf '%s\n' "table decided" "written yes" "table heuristic" "written yes" | is found
}

run_tests

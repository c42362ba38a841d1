#!/usr/bin/env bash
# Executes the commands of docs/runbook.md. Its comments name the functions below.
# shellcheck disable=SC2317  # the runbook calls them
# shellcheck source=tests/media/lib.sh
. "$REDOUBT_SOURCE/tests/media/lib.sh"

application_starts() {
    mkdir safe
    echo 'put apples 12' | redoubt exec shop "${SMALL[@]}"
    start_writer shop 1
    await_acks shop 20
}

application_goes_on() {
    await_acks shop 300
}

data_is_lost() {
    await_acks shop 50
    stop_writer
    rm shop/data shop/doublewrite
    keys=$(wc -l <shop.acks)
}

# The commit that was under way may be there too.
nothing_is_missing() {
    local found
    found=$(count_keys shop)
    [ "$found" = "$keys" ] || [ "$found" = $((keys + 1)) ] || fail "$found keys, not $keys"
    keys=$found
}

everything_is_lost() {
    fill shop $((keys + 1)) $((keys + 2500))
    rm -r shop shop.old
}

the_archived_commits_are_back() {
    local found
    found=$(count_keys shop)
    [ "$found" -gt $((keys + 1000)) ] || fail "only $found keys"
    keys=$found
}

a_key_is_deleted() {
    printf 'put apples 13\ndel apples\nput pears 1\n' | redoubt exec shop
}

the_key_is_back() {
    printf 'get apples\nget pears\n' | redoubt exec before >out
    printf 'apples 13\npears not found\n' | is out
}

pages_are_damaged() {
    flip shop/data $((20 * 4096 + 100))
    flip shop/data $((3 * 4096))
    exits 1 redoubt verify shop
}

log_is_damaged() {
    puts $((keys + 1)) $((keys + 10)) | crashing shop >lsns
    flip_log shop "$(sed -n '6s/committed //p' lsns)"
    exits 1 redoubt recover shop
}

the_earlier_commits_are_kept() {
    keys=$((keys + 5))
    has_keys shop $keys
}

archive_is_unmounted() {
    mv safe/archive safe/unmounted
    fill shop $((keys + 1)) $((keys + 2000)) 2>/dev/null
    keys=$((keys + 2000))
    exits 1 redoubt archive shop
    mv safe/unmounted safe/archive
}

the_log_is_released() {
    echo checkpoint | redoubt exec shop
    exits 0 redoubt archive shop
    has out safe/archive2/
    exits 0 redoubt restore safe/friday.dump last --log shop
    has_keys last "$keys"
}

test_the_runbook_works_as_written() {
    needs jq
    awk '/^```sh$/ { inside = 1; next }
         /^```$/ { inside = 0 }
         inside { print }
         /^<!-- (before|after): [a-z_]+ -->$/ { print $3 }' \
        "$REDOUBT_SOURCE/docs/runbook.md" >runbook.sh
    has runbook.sh '^redoubt restore .* --log shop.old/log'
    # shellcheck source=/dev/null
    . ./runbook.sh >transcript
    has transcript '^It equals shop'
    has transcript '^Archiving is off'
}

run_tests

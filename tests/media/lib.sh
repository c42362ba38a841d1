# shellcheck shell=bash
# Ways to make a database with a history, for the media tests.
# shellcheck source=tests/support/lib.sh
. "$REDOUBT_SOURCE/tests/support/lib.sh"

SMALL=(--set segment_size=1M --set checkpoint_size=1M)

# puts FIRST LAST: transactions of one key each. A thousand fill about a segment.
puts() {
    awk -v first="$1" -v last="$2" 'BEGIN {
        for (i = first; i <= last; i++)
            printf "begin\nput k%06d %0900d\ncommit\n", i, i
    }'
}

# fill DB FIRST LAST: their LSNs go to DB.lsns, one a line.
fill() {
    puts "$2" "$3" | redoubt exec "$1" "${SMALL[@]}" --sync off | cut -d ' ' -f 2 >>"$1.lsns"
}

# crashing DB [OPTION...]: runs the statements on standard input, and then kills the process.
crashing() {
    { (cat && echo crash) | redoubt exec "$@" || true; } 2>/dev/null
}

# count_keys DB: fails unless they are k000001 up to some number, which it prints.
count_keys() {
    echo 'scan k l' | redoubt exec "$1" |
        awk '$1 != sprintf("k%06d", NR) || $2 + 0 != NR { exit 1 } END { print NR }' ||
        fail "$1 has a hole or a wrong value"
}

# has_keys DB COUNT: it is sound, and has exactly those.
has_keys() {
    local count
    count=$(count_keys "$1")
    [ "$count" = "$2" ] || fail "$1 has $count keys, not $2"
    redoubt verify "$1" >/dev/null || fail "$1 is not sound"
}

# flip FILE OFFSET
flip() {
    local byte
    byte=$(od -An -tu1 -j "$2" -N 1 "$1")
    printf %b "\\0$(printf %o $((byte ^ 255)))" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

# flip_log DB LSN: in a segment of 1M that is not archived.
flip_log() {
    flip "$1"/log/*-"$(printf %06d $(($2 >> 20)))".log $(($2 % 1048576))
}

fingerprint() {
    find "$@" -type f -print0 | sort -z | xargs -0 cksum
}

# start_writer DB FIRST: commits keys until stop_writer kills it. DB.acks has a line for each.
start_writer() {
    : >"$1.acks"
    redoubt exec "$1" "${SMALL[@]}" --cache 256K < <(
        for ((i = $2; ; i += 10)); do
            puts "$i" $((i + 9)) 2>/dev/null || exit
            sleep 0.02
        done
    ) >"$1.acks" &
    writer=$!
    trap 'kill -KILL $writer 2>/dev/null || true' EXIT
}

# await_acks DB MORE
await_acks() {
    local wanted=$(($(wc -l <"$1.acks") + $2))
    while [ "$(wc -l <"$1.acks")" -lt "$wanted" ]; do
        kill -0 "$writer" || fail "the writer died"
        sleep 0.02
    done
}

stop_writer() {
    kill -KILL "$writer"
    wait "$writer" 2>/dev/null || true
    trap - EXIT
}

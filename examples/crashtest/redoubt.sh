#!/bin/bash
# Redoubt's own engine, from the creation of its database on: transfers, a loser whose pages are
# written out, a checkpoint, and a second open. OPTIONS="--sync off" makes it fail.
set -e
read -ra options <<<"${OPTIONS:-}"
engine() { "${REDOUBT:-redoubt}" "$@"; }

transfers() {
    for i; do
        printf 'begin\nput a %d\nput b %d\nput row%d %03000d\ncommit\n' "$i" "$i" "$i" "$i"
    done
}

setup() { :; }

workload() {
    {
        transfers 1 2 3
        printf 'T2: begin\nT2: put loser %09000d\nflush\n' 0
        transfers 4
        echo checkpoint
        transfers 5
        echo 'T2: abort'
    } | engine exec db "${options[@]}"
    transfers 6 7 | engine exec db "${options[@]}"
}

check() {
    found=$(echo scan | engine exec db)
    engine verify db
    last=$(sed -n 's/^a //p' <<<"$found")
    expected=$(
        [ -z "$last" ] || printf 'a %d\nb %d\n' "$last" "$last"
        for i in $(seq "${last:-0}"); do printf 'row%d %03000d\n' "$i" "$i"; done
    )
    [ "$found" = "$expected" ] || { echo "not the result of $last whole transactions" && exit 1; }
    [ "${last:-0}" -ge "$(grep -c ^committed "$REDOUBT_STDOUT")" ] || { echo "a commit is lost" && exit 1; }
}
"$@"

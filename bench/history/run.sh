#!/bin/bash
# Measures `redoubt history` on generated files: the best of three runs, parsing included.
# Usage: bench/history/run.sh BUILD_DIR
set -euo pipefail
build=${1:?usage: $0 BUILD_DIR}
ninja -C "$build" redoubt bench/history/generate-history >/dev/null
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# measure TRANSACTIONS LEVEL MODEL FORMAT
measure() {
    local flags=()
    [ "$4" = EDN ] || flags=(--json)
    "$build/bench/history/generate-history" --txns "$1" --level "$2" "${flags[@]}" >"$scratch/history"
    : >"$scratch/times"
    for _ in 1 2 3; do
        /usr/bin/time -q -a -o "$scratch/times" -f '%e %M' \
            "$build/redoubt" history "$scratch/history" --model "$3" >"$scratch/out" || [ $? = 1 ]
    done
    sort -n "$scratch/times" | awk -v txns="$1" -v level="$2" -v model="$3" -v format="$4" \
        -v size="$(stat -c %s "$scratch/history")" -v verdict="$(sed 's/ under.*//;q' "$scratch/out")" '
        NR == 1 { printf "| %d | %s, %d MiB | %s | %s | %s | %.2f | %d | %d |\n", txns, format,
                  size / 1048576, level, model, verdict, $1, txns / $1, $2 / 1024 }'
}

echo '| transactions | file | store | model | verdict | seconds | transactions/s | peak MiB |'
echo '| --- | --- | --- | --- | --- | --- | --- | --- |'
measure 250000 serial strict-serializable EDN
measure 1000000 serial strict-serializable EDN
measure 4000000 serial strict-serializable EDN
measure 1000000 serial strict-serializable JSON
measure 1000000 snapshot snapshot-isolation EDN
measure 1000000 committed strict-serializable EDN

#!/bin/bash
# Measures `redoubt dump` on a log of small transactions, one of which stays open throughout.
# Usage: bench/dump/run.sh BUILD_DIR [MIB]   (2048 by default; that much room is needed in $TMPDIR)
set -euo pipefail
build=${1:?usage: $0 BUILD_DIR [MIB]}
mib=${2:-2048}
ninja -C "$build" redoubt >/dev/null
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Each put is a transaction of about 270 bytes of log.
(awk -v puts=$((mib * 3860)) 'BEGIN {
    print "use open\nput k 0\nT1: use open\nT1: begin\nT1: put k 1\nuse main"
    for (i = 0; i < puts; i++)
        printf "put key%05d %0100d\n", i % 50000, i
    print "flush\ncrash"
}' | "$build/redoubt" exec "$scratch/db" --sync off --set checkpoint_size=0 >/dev/null) 2>/dev/null || true
"$build/redoubt" dump "$scratch/db" --stats | tail -n 2

measure() {
    /usr/bin/time -o "$scratch/time" -f '%U %S %M' "$build/redoubt" dump "$scratch/db" "$@" \
        >/dev/null 2>&1
    awk -v options="${*//$scratch\//}" '{
        printf "| %s | %.2f | %.1f |\n", options ? "`" options "`" : "none", $1 + $2, $3 / 1024
    }' "$scratch/time"
}

echo '| options | CPU seconds | peak MiB |'
echo '| --- | --- | --- |'
measure --reverse --limit 20
measure --stats
measure --key key00042
measure --stats --since 2000-01-01Z
measure --stats --since 2000-01-01Z --reverse
measure
measure --reverse
measure --json
measure --txns
measure --txns --reverse
measure --html "$scratch/page.html"

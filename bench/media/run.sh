#!/bin/bash
# A drill: dumps a database under load, kills the writer, deletes all but the log, and restores.
# Usage: [CACHE=SIZE] bench/media/run.sh BUILD_DIR [MIB]
# The default is 1024 MiB of values, for which $TMPDIR needs 6 GiB.
set -euo pipefail
redoubt=$(readlink -f "${1:?usage: $0 BUILD_DIR [MIB]}")/redoubt
keys=$((${2:-1024} * 1048576 / 900))
cache=(--cache "${CACHE:-64M}")
scratch=$(mktemp -d)
writer=
trap '[ -z "$writer" ] || kill -KILL "$writer"; rm -rf "$scratch"' EXIT
cd "$scratch"

measure() {
    /usr/bin/time -o time -f '%e %U %S %M' "$redoubt" "${@:2}" >>transcript
    awk -v name="$1" '{ printf "| `%s` | %.1f | %.1f | %.0f |\n", name, $1, $2 + $3, $4 / 1024 }' time
}

mib() {
    du -sm --apparent-size "$1" | cut -f 1
}

# Half of each value is random.
head -c $((keys * 225)) /dev/urandom | basenc --base16 -w 450 | awk '
    NR % 1000 == 1 { print "begin" }
    { printf "put %08d %s%0450d\n", NR, $0, NR }
    NR % 1000 == 0 { print "commit" }
    END { if (NR % 1000) print "commit" }' | "$redoubt" exec db >/dev/null

# Transaction N rewrites ten random keys, and records N.
"$redoubt" exec db >acks < <(awk -v keys=$keys 'BEGIN {
    for (n = 1;; n++) {
        print "begin\nuse main"
        for (i = 0; i < 10; i++)
            printf "put %08d %0900d\n", 1 + int(rand() * keys), n
        printf "use done\nput %09d 1\ncommit\n", n
    }
}') &
writer=$!
until [ -s acks ]; do kill -0 "$writer" && sleep 0.1; done

echo '| command | seconds | CPU seconds | peak MiB |'
echo '| --- | --- | --- | --- |'
before=$(wc -l <acks)
measure backup backup db dump
during=$(($(wc -l <acks) - before))
measure 'restore --check --compare' restore --check dump --log db --compare db --scratch . "${cache[@]}"
kill -KILL "$writer"
wait "$writer" 2>/dev/null || true
writer=
data_mib=$(mib db/data)
rm db/data db/doublewrite
measure restore restore dump new --log db/log "${cache[@]}"
measure verify verify new "${cache[@]}"
dd if=/dev/zero of=new/data bs=4096 seek=1000 count=10 conv=notrunc status=none
measure repair repair new dump --log db/log "${cache[@]}"

acknowledged=$(wc -l <acks)
found=$(printf 'use done\nscan\n' | "$redoubt" exec new | awk '$1 + 0 == NR { n++ } END { print n }')
echo
cat transcript
echo "Data $data_mib MiB, dump $(mib dump) MiB, archive $(mib db/log/archive) MiB;" \
    "$during commits during the backup."
if [ "$found" -lt "$acknowledged" ] || [ "$found" -gt $((acknowledged + 1)) ]; then
    echo "$acknowledged commits were acknowledged, and $found are back." >&2
    exit 1
fi
echo "All $acknowledged acknowledged commits are back."

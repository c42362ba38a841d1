#!/usr/bin/env bash
# make.sh BUILD OUT.tar.gz: how release 1.0.0 made files.tar.gz. That file is never made again: a
# later format gets a folder of its own, and every release must go on reading this one.
#
#   shop/         a crashed database, whose first segment is only in its archive
#   shop.dump     its dump, taken before that segment was full
#   coordinator/  a crashed coordinator: one decision pending, one never made, one heuristic
#   branch/       the database in which both transactions are still in doubt
set -euo pipefail
# shellcheck source=contents.sh
. "$(dirname "$0")/contents.sh"
build=$(realpath "$1")
out=$(realpath "$2")
[ ! -e "$out" ] || { echo "make.sh: $out exists" >&2 && exit 2; }
PATH=$build:$PATH
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"

redoubt exec shop --set segment_size=1M <<END
use old
put soon dropped
use items
begin
$(items 1 120 | sed 's/^/put /')
commit
use main
put counter 0
put large $(large_value)
put "\x00\xff" ""
put stolen before
END
redoubt backup shop shop.dump

# Each commit takes a sector, so these run into the second segment.
redoubt exec shop <<END
$(seq -f 'put counter %g' 260)
begin
put overruled yes
prepare order-16
END
redoubt indoubt shop --abort order-16

redoubt exec shop <<END || [ $? = 137 ]
drop old
use items
begin
$(items 11 110 | sed 's/ .*//; s/^/del /')
commit
use main
voter: begin
voter: put prepared yes
voter: prepare order-17
loser: begin
loser: put stolen after
loser: put loser yes
loser: del large
checkpoint
begin
put aborted yes
abort
begin
put winner yes
savepoint here
put winner no
rollback here
commit
crash
END

for step in heuristic decided undecided; do
    "$build/tests/release/format-coordinator" $step
done

tar --create --sparse --hole-detection=raw --sort=name --numeric-owner --owner=0 --group=0 \
    shop shop.dump coordinator branch | gzip -9n >"$out"

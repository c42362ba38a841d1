#!/bin/bash
# LevelDB: puts across two switches of the log. No acknowledged put may be lost.
# SYNC=on (default here) or off (LevelDB's default). Needs libleveldb-dev and a C compiler.
set -e
setup() {
    cc -O -o driver "$(dirname "$0")/leveldb.c" -lleveldb
    ./driver setup
}
workload() { ./driver workload; }
check() { ./driver check <"$REDOUBT_STDOUT"; }
"$@"

#!/bin/bash
# Redis with its append-only file, rewritten once on the way. No acknowledged SET may be lost.
# APPENDFSYNC=always (default here), everysec (Redis's default) or no. Needs redis-server.
set -e
cli() { redis-cli -s redis.sock "$@"; }

start() {
    rm -f redis.sock
    redis-server --port 0 --unixsocket redis.sock --save '' --appendonly yes \
        --appendfsync "${APPENDFSYNC:-always}" --loglevel warning >&2 &
    until [ "$(cli ping 2>/dev/null)" = PONG ]; do
        kill -0 $! 2>/dev/null # it has refused to start
        sleep 0.01
    done
}

stop() {
    cli shutdown
    wait
}

setup() {
    start
    stop
}

workload() {
    start
    for i in 1 2 3 4 5 6; do
        [ "$(cli set "key$i" "value$i")" = OK ]
        echo "$i"
        if [ "$i" = 3 ]; then cli bgrewriteaof >/dev/null; fi
    done
    while cli info persistence | grep -q aof_rewrite_in_progress:1; do sleep 0.01; done
    stop
}

check() {
    start
    while read -r i; do
        [ "$(cli get "key$i")" = "value$i" ] || { echo "key$i is lost" && exit 1; }
    done <"$REDOUBT_STDOUT"
}
"$@"

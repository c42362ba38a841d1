#!/bin/bash
# Our own time per state beside that of the cheapest useful check, one sqlite3 process, in one run.
set -e
sqlite=$(realpath "$(dirname "$0")/../../examples/crashtest/sqlite.sh")
SYNCHRONOUS=extra "${REDOUBT:-redoubt}" crashtest --json --model posix --states 2000 --jobs 1 "$@" \
    --setup "bash ${sqlite@Q} setup" --check 'exec sqlite3 bank.db "pragma integrity_check"' \
    -- bash "$sqlite" workload |
    jq -c '{states, own_us_per_state, us_per_check}'

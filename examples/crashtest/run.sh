#!/bin/bash
# Crash-tests one of these scripts, each of which takes `setup`, `workload` or `check`:
#     examples/crashtest/run.sh examples/crashtest/cases/gzip-default.sh --model posix
set -e
script=$(realpath "${1:?usage: run.sh SCRIPT [OPTION...]}")
shift
exec "${REDOUBT:-redoubt}" crashtest "$@" --setup "bash ${script@Q} setup" \
    --check "bash ${script@Q} check" -- bash "$script" workload

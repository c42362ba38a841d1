#!/bin/bash
# Runs a campaign as SHARDS single-core jobs under GNU parallel, and merges them.
#
#   parallel.sh OUT SHARDS [CAMPAIGN OPTIONS...]
#   parallel.sh results 8 --seed 7 --runs 100000
#
# For several machines that share OUT, set PARALLEL='--sshloginfile hosts --workdir .'.
set -u
out=${1:?usage: parallel.sh OUT SHARDS [CAMPAIGN OPTIONS...]}
shards=${2:?usage: parallel.sh OUT SHARDS [CAMPAIGN OPTIONS...]}
shift 2
redoubt=${REDOUBT:-redoubt}

# A shard that finds a violation exits 1. The report has the verdict, and names missing shards.
seq "$shards" |
    parallel --quote "$redoubt" campaign "$@" --jobs 1 --shard "{}/$shards" --out "$out/{}" >/dev/null
exec "$redoubt" report "$out"/*/

#!/bin/bash
# One shard of a campaign per task of a Slurm job array. OUT must be on a shared file system.
#
#   sbatch --wait --array=1-64 campaign.sbatch OUT --seed 7 --runs 1000000
#   redoubt report OUT/*/
#
# To repeat only the shards that the report names as missing: SHARDS=64 sbatch --array=5,17 ...
#
#SBATCH --job-name=redoubt
#SBATCH --array=1-8
#SBATCH --cpus-per-task=1
#SBATCH --output=redoubt-%A-%a.out
# A minute before its time is up, a shard stops and saves what it has.
#SBATCH --signal=B:TERM@60
set -eu
out=${1:?usage: sbatch campaign.sbatch OUT [CAMPAIGN OPTIONS...]}
shift

exec "${REDOUBT:-redoubt}" campaign "$@" \
    --jobs "${SLURM_CPUS_PER_TASK:-1}" \
    --shard "$SLURM_ARRAY_TASK_ID/${SHARDS:-$SLURM_ARRAY_TASK_COUNT}" \
    --out "$out/$SLURM_ARRAY_TASK_ID"

#!/bin/bash
# sbatch array.sbatch study.toml /shared/results.zarr
# Each job does one shard, with no scheduler. Submit it again to finish what was cut off.
#SBATCH --job-name=hermsim
#SBATCH --array=0-3
#SBATCH --cpus-per-task=1
#SBATCH --mem=1G
#SBATCH --time=01:00:00

# Set SHARDS when you submit only some indices again, as with --array=2.
exec hermsim run "$1" --store "$2" --no-progress \
    --shard "$SLURM_ARRAY_TASK_ID/${SHARDS:-$SLURM_ARRAY_TASK_COUNT}"

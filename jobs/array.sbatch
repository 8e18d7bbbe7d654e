#!/usr/bin/env bash
# One study as an array of small jobs, then a job that merges their shards and writes the report.
#
#     bash jobs/array.sbatch STUDY FILE.h5 [options of parallel-sch run]
#
# Run like that, the script submits itself twice: as the array, and as the merge that waits for it.
# Five minutes before the wall time each shard saves its work and requeues itself.
#SBATCH --job-name=sch-array
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# ---------------------------------------- SITE SETTINGS ----------------------------------------
#SBATCH --nodes=1
#SBATCH --ntasks-per-node=4
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
##SBATCH --account=
##SBATCH --partition=
# module load ...
environment=${SCH_ENVIRONMENT:-$PWD/.venv}
mpi=${SCH_MPI:-pmi2} # pmi2 for MPICH, pmix for Open MPI: see srun --mpi=list
shards=${SCH_SHARDS:-8}
sbatch_options=${SCH_SBATCH_OPTIONS:-} # for both submissions
cache=${TMPDIR:-/tmp}/parallel-sch-$UID # a folder that is local to each node
# ------------------------------------- END OF SITE SETTINGS ------------------------------------

set -euo pipefail
study=${1:?give a study} output=${2:?give a results file}
if [[ " $* " == *" --overwrite "* ]]; then
    echo "--overwrite would start afresh at every requeue: remove the old file instead" >&2
    exit 2
fi
export PATH=$environment/bin:$PATH OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1
export NUMBA_CACHE_DIR=$cache/numba
stem=${output%.h5}

if [[ -n ${SLURM_ARRAY_TASK_ID:-} ]]; then
    # With a trap, the shell waits for the ranks to save their work, and a cancelled job stays so.
    trap 'exit 143' TERM
    status=0
    srun --mpi="$mpi" parallel-sch run "$study" -o "$stem.$SLURM_ARRAY_TASK_ID-of-$shards.h5" \
        --shard "$SLURM_ARRAY_TASK_ID/$shards" "${@:3}" || status=$?
    if ((status == 75)); then
        # The last task has the array's own job id, which would requeue all of them.
        scontrol requeue "${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID"
    fi
    exit "$status"
elif [[ -n ${SCH_MERGE:-} ]]; then
    # An earlier merge is one of the inputs, so replacing it loses nothing.
    inputs=("$stem".*-of-"$shards".h5)
    [[ ! -e $output ]] || inputs+=("$output")
    status=0
    parallel-sch merge "${inputs[@]}" -o "$output" --overwrite || status=$?
    ((status == 2)) || parallel-sch report "$output" | tee "$stem.txt"
    exit "$status"
else
    read -ra options <<<"$sbatch_options"
    array=$(sbatch --parsable "${options[@]}" --array="0-$((shards - 1))" "$0" "$@")
    # afterany, since a shard with failed members exits with 1 and must still be merged.
    SCH_MERGE=1 sbatch "${options[@]}" --dependency="afterany:${array%%;*}" \
        --job-name=sch-merge --ntasks-per-node=1 "$0" "$@"
fi

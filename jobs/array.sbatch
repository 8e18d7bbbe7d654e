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
# The two jobs get their part and these settings as arguments, since a site may export nothing.
role=submit
if [[ ${1:-} == --as ]]; then
    role=$2 shards=$3 environment=$4 mpi=$5
    shift 5
fi
study=${1:?give a study} output=${2:?give a results file}
export PATH=$environment/bin:$PATH
functions=$(parallel-sch slurm-functions)
eval "$functions"
use_cache "$cache"
output=$(as_path "$output")

case $role in
submit)
    refuse_overwrite "$@"
    if [[ ${3:-} == --estimate ]]; then
        echo "an estimate has no shards: use jobs/simd.sbatch, on as many nodes as you like" >&2
        exit 2
    fi
    read -ra sbatch <<<"sbatch $sbatch_options"
    array=$("${sbatch[@]}" --parsable --array="0-$((shards - 1))" \
        "$0" --as shard "$shards" "$environment" "$mpi" "$@")
    # afterany, since a shard with failed members exits with 1 and must still be merged.
    "${sbatch[@]}" --dependency="afterany:${array%%;*}" --job-name=sch-merge \
        --nodes=1 --ntasks-per-node=1 "$0" --as merge "$shards" "$environment" "$mpi" "$@"
    ;;
shard)
    run_or_requeue "$mpi" "$study" "$(shard_file "$output" "$SLURM_ARRAY_TASK_ID" "$shards")" \
        --shard "$SLURM_ARRAY_TASK_ID/$shards" "${@:3}"
    ;;
merge)
    inputs=()
    for ((shard = 0; shard < shards; shard++)); do
        file=$(shard_file "$output" "$shard" "$shards")
        [[ ! -e $file ]] || inputs+=("$file")
    done
    ((${#inputs[@]})) || inputs=("$file") # merge then says that it is missing.
    # An earlier merge is one of the inputs, so replacing it loses nothing.
    [[ ! -e $output ]] || inputs+=("$output")
    status=0
    parallel-sch merge "${inputs[@]}" -o "$output" --overwrite || status=$?
    ((status == 2)) || parallel-sch report "$output" | tee "${output%.h5}.txt"
    exit "$status"
    ;;
esac

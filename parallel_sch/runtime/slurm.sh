# shellcheck shell=bash
# What the SLURM templates share. They load it with `parallel-sch slurm-functions`.

# Under --export=NONE, srun would otherwise start the ranks without this script's settings.
export SLURM_EXPORT_ENV=ALL OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

refuse_overwrite() {
    if [[ " $* " == *" --overwrite "* ]]; then
        echo "--overwrite would start afresh at every requeue: remove the old file instead" >&2
        exit 2
    fi
}

# Puts everything that is compiled in the given folder.
use_cache() {
    export NUMBA_CACHE_DIR=$1/numba XDG_CACHE_HOME=$1
    export PYOP2_CACHE_DIR=$1/pyop2 FIREDRAKE_TSFC_KERNEL_CACHE_DIR=$1/tsfc
}

# run_or_requeue MPI STUDY OUTPUT [options of parallel-sch run | --estimate QUANTITY options]
# Requeues the job if the run is stopped or a rank is killed, for as long as that makes progress.
run_or_requeue() {
    local mpi=$1 study=$2 output=${3%/} job=$SLURM_JOB_ID status=0 step
    # The last task of an array has the array's own job id, which would requeue all of them.
    [[ -z ${SLURM_ARRAY_TASK_ID:-} ]] || job=${SLURM_ARRAY_JOB_ID}_$SLURM_ARRAY_TASK_ID
    local attempts=$output.job-$job command=(run "$study")
    shift 3
    if [[ ${1:-} == --estimate ]]; then
        command=(estimate "$study" "${2:?give a quantity}")
        shift 2
    fi
    refuse_overwrite "$@"
    # With a trap, the shell waits for the ranks to save their work, and a cancelled job stays so.
    trap 'exit 143' TERM

    # SLURM requeues a job by itself when a node fails, so the count is kept at the start.
    end_if_stalled "$output" "$attempts"
    parallel-sch progress "$output" >>"$attempts"
    # MPICH names its shared memory after the job and step, and fails on any that a kill has left.
    for ((step = 0; step < ${SLURM_RESTART_COUNT:-0}; step++)); do
        srun --mpi=none --nodes=1 --ntasks=1 true
    done

    # Without --wait, the ranks would wait for a dead one until the wall time.
    {
        srun --mpi="$mpi" --wait="${SCH_WAIT:-60}" parallel-sch "${command[@]}" -o "$output" "$@" \
            2>&1 >&3 | (trap '' TERM USR1 && exec tee "$attempts.log" >&2)
        status=${PIPESTATUS[0]}
    } 3>&1 || true
    # srun then exits with 1, as failed members do, so only its words tell the two apart.
    if ((status != 0)) && grep -qiE 'Out Of Memory|oom.kill|Exceeded .*memory limit' "$attempts.log"; then
        echo "warning: a rank was killed for lack of memory. Raise --mem-per-cpu, or use fewer" \
            "ranks on each node. Finished work is kept" >&2
        status=137
    fi
    rm -f "$attempts.log"
    if ((status == 75 || status > 128)); then
        end_if_stalled "$output" "$attempts"
        scontrol requeue "$job"
    else
        rm -f "$attempts"
    fi
    exit "$status"
}

# The file of attempts has a line for each: the work that had been done when it began.
end_if_stalled() {
    local output=$1 attempts=$2 saved
    saved=$(parallel-sch progress "$output")
    if [[ -e $attempts && $(tail -n 2 "$attempts") == "$saved"$'\n'"$saved" ]]; then
        echo "error: the job has stopped twice with no progress on $output, so is not requeued." \
            "Give it more time or memory, and submit it again" >&2
        rm -f "$attempts"
        exit 1
    fi
}

#!/usr/bin/env bash
# One study on several nodes with Firedrake. Each group of ranks owns one member at a time.
#
#     sbatch jobs/firedrake.sbatch STUDY FILE.h5 [options of parallel-sch run]
#
# Five minutes before the wall time it saves its work and requeues itself.
#SBATCH --job-name=sch-firedrake
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# ---------------------------------------- SITE SETTINGS ----------------------------------------
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=30
#SBATCH --mem-per-cpu=2G
#SBATCH --time=04:00:00
##SBATCH --account=
##SBATCH --partition=
# module load ...
environment=${SCH_ENVIRONMENT:-$PWD/.venv-firedrake}
mpi=${SCH_MPI:-pmix}            # pmi2 for MPICH, pmix for Open MPI: see srun --mpi=list
group_size=${SCH_GROUP_SIZE:-2} # best if it divides the tasks of a node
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
export PYOP2_CACHE_DIR=$cache/pyop2 FIREDRAKE_TSFC_KERNEL_CACHE_DIR=$cache/tsfc
export XDG_CACHE_HOME=$cache # for Loopy, on which Firedrake builds

# With a trap, the shell waits for the ranks to save their work, and a cancelled job stays so.
trap 'exit 143' TERM
status=0
srun --mpi="$mpi" parallel-sch run "$study" -o "$output" --engine firedrake \
    --group-size "$group_size" "${@:3}" || status=$?
if ((status == 75)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"

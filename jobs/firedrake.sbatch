#!/usr/bin/env bash
# One study on several nodes with Firedrake. Each group of ranks owns one member at a time.
#
#     sbatch jobs/firedrake.sbatch STUDY FILE.h5 [options of parallel-sch run]
#     sbatch jobs/firedrake.sbatch STUDY FILE.h5 --estimate QUANTITY [options of parallel-sch estimate]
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
export PATH=$environment/bin:$PATH
functions=$(parallel-sch slurm-functions)
eval "$functions"
use_cache "$cache"
engine=(--engine firedrake --group-size "$group_size")
[[ ${3:-} != --estimate ]] || engine=(--engine firedrake) # Each rank does jobs of its own.
run_or_requeue "$mpi" "${1:?give a study}" "${2:?give a results file}" "${@:3}" "${engine[@]}"

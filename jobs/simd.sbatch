#!/usr/bin/env bash
# One study on several nodes with any engine from wheels, a rank to each core.
#
#     sbatch jobs/simd.sbatch STUDY FILE.h5 [options of parallel-sch run]
#     sbatch jobs/simd.sbatch STUDY FILE.h5 --estimate QUANTITY [options of parallel-sch estimate]
#
# Five minutes before the wall time it saves its work and requeues itself.
#SBATCH --job-name=sch-simd
#SBATCH --signal=USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# ---------------------------------------- SITE SETTINGS ----------------------------------------
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --mem-per-cpu=1G
#SBATCH --time=01:00:00
##SBATCH --account=
##SBATCH --partition=
# module load ...
environment=${SCH_ENVIRONMENT:-$PWD/.venv}
mpi=${SCH_MPI:-pmi2} # pmi2 for MPICH, pmix for Open MPI: see srun --mpi=list
cache=${TMPDIR:-/tmp}/parallel-sch-$UID # a folder that is local to each node
# ------------------------------------- END OF SITE SETTINGS ------------------------------------

set -euo pipefail
export PATH=$environment/bin:$PATH
functions=$(parallel-sch slurm-functions)
eval "$functions"
use_cache "$cache"
run_or_requeue "$mpi" "${1:?give a study}" "${2:?give a results file}" "${@:3}"

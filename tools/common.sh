# shellcheck shell=bash disable=SC2034
# Shared by the scripts in this folder.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
cache=${PARALLEL_SCH_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/parallel-sch}
python=$(command -v "${PYTHON:-python3}" || echo "${PYTHON:-python3}")
export PYTHON=$python
# Containers often set this. Packages go in uncompiled, so each process would compile them again.
unset PYTHONDONTWRITEBYTECODE

# An active environment may hold MPICH's mpiexec and mpicc, which would hide Firedrake's own.
PATH=$(tr : '\n' <<<"$PATH" | grep -vxF -e "$root/.venv/bin" -e "${VIRTUAL_ENV:-}${VIRTUAL_ENV:+/bin}" | paste -s -d : -)

die() {
    echo "$(basename "$0"): $*" >&2
    exit 2
}

# Installs the missing packages where that needs no password, and otherwise names them.
need_debian_packages() {
    command -v dpkg-query >/dev/null ||
        die "this needs Debian or Ubuntu; docs/how-to/install.md covers other systems"
    local package missing=() as_root=(env)
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        sudo -n true 2>/dev/null || die "first run: sudo apt-get install ${missing[*]}"
        as_root=(sudo -n)
    fi
    "${as_root[@]}" apt-get update -qq
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# Lets Open MPI run as root and on more ranks than cores, and keeps either MPI on this machine.
use_local_mpi() {
    export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
    export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe
    export OMPI_MCA_pml=ob1 OMPI_MCA_btl=^tcp,openib,ofi,uct
    export OMPI_MCA_oob_tcp_if_include=lo PRTE_MCA_oob_tcp_if_include=lo
    export HYDRA_IFACE=lo UCX_TLS=self,sm FI_TCP_IFACE=lo FI_SOCKETS_IFACE=lo
    export OMP_NUM_THREADS=1
}

# Runs a command in .venv or .venv-firedrake.
inside() {
    local venv=$root/$1
    shift
    PATH="$venv/bin:$PATH" "$@"
}

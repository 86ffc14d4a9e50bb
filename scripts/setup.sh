#!/usr/bin/env bash
# Make .venv, with hpcsolver and all that it needs. `setup.sh dev` adds the developers' tools.
#
# On Debian and its relatives MPI and PETSc come from apt. Elsewhere, or if you have a PETSc of
# your own, they are taken from your environment. See docs/guide/install.md.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

extra=${1:-test}
stamp=.venv/set-up-$extra
state=$({ pwd -P; echo "${PYTHON:-}"; cat pyproject.toml scripts/setup.sh; } | cksum)
if [[ -x .venv/bin/python && -f $stamp && $(<"$stamp") == "$state" ]]; then
    exit 0
fi

fail() {
    printf '%s\n' "Cannot set up hpcsolver: $1" "${@:2}" >&2
    exit 2
}

# Print the folder from which $python imports a module, or nothing.
folder_of() {
    "$python" -c 'import importlib.util, pathlib, sys
spec = importlib.util.find_spec(sys.argv[1])
print(pathlib.Path(spec.origin).parents[1] if spec and spec.origin else "")' "$1"
}

install_from_debian() {
    local packages=(
        python3-venv python3-petsc4py python3-petsc4py-real python3-mpi4py openmpi-bin
        python3-slepc4py-real libopenblas0-serial gcc libc6-dev
        libglu1-mesa libgl1 libgomp1 libxcursor1 libxft2 libxinerama1 # Gmsh links to these
    )
    if [[ $(uname -m) != x86_64 ]]; then
        packages+=(python3-gmsh g++ python3-dev) # no wheel of Gmsh; PyMetis may have to be built
    fi
    bash scripts/apt-install.sh "${packages[@]}"
}

# True where apt is at hand, unless the user has chosen a Python or has a PETSc of their own.
debian_will_serve() {
    local found
    found=$(python=python3 folder_of petsc4py 2>/dev/null) || true
    command -v apt-get >/dev/null && [[ ${PYTHON:-/usr/bin/python3} == /usr/bin/python3 &&
        ${PETSC_DIR:-/usr/lib/petsc} == /usr/lib/petsc* && ${found:-/usr/lib/petsc} == /usr/lib/petsc* ]]
}

check_own_installation() {
    command -v mpiexec >/dev/null ||
        fail "there is no mpiexec on the PATH." "Load or install an MPI, such as Open MPI or MPICH."
    command -v "${CC:-cc}" >/dev/null ||
        fail "there is no C compiler." "Load or install gcc or clang, or name one in CC."
    [[ -n $(folder_of petsc4py) || -f ${PETSC_DIR:-}/include/petscversion.h ]] ||
        fail "$python cannot import petsc4py, and PETSC_DIR names no PETSc." \
            "Load a PETSc module, or build PETSc (about 15 minutes) and try again:" \
            "    $python -m venv ~/petsc" \
            "    PETSC_CONFIGURE_OPTIONS=--with-fc=0 ~/petsc/bin/pip install mpi4py petsc4py" \
            "    make setup PYTHON=~/petsc/bin/python"
}

# A Python that was named once stays in use when the set-up is repeated.
if [[ -z ${PYTHON:-} && -f .venv/own-python ]]; then
    PYTHON=$(<.venv/own-python)
fi
if debian_will_serve; then
    install_from_debian
    python=/usr/bin/python3
    petsc4py=$(printf '%s\n' /usr/lib/petscdir/petsc*/*-real/lib/python3/dist-packages | tail -n 1)
    own=
else
    python=${PYTHON:-python3}
    python=$(command -v "${python/#\~/$HOME}") ||
        fail "there is no ${PYTHON:-python3}." "Load or install Python 3.11 or later."
    check_own_installation
    petsc4py=$(folder_of petsc4py)
    own=$python
fi
"$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "$python is older than Python 3.11." "Name a newer one: make setup PYTHON=python3.12"

# An environment that was moved, or made from another Python, cannot be mended.
origin="$(pwd -P) $python $("$python" --version)"
if [[ -f .venv/origin && $(<.venv/origin) != "$origin" ]]; then
    rm -r .venv
fi
echo "Installing hpcsolver into $PWD/.venv"
"$python" -m venv --system-site-packages .venv
echo "$origin" >.venv/origin
if [[ -n $own ]]; then
    echo "$own" >.venv/own-python
fi
site=$(.venv/bin/python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
printf '%s\n' "$petsc4py" "$(folder_of mpi4py)" "$(folder_of slepc4py)" >"$site/petsc4py.pth"

wanted=(--editable ".[$extra]")
if [[ -z $petsc4py ]]; then # PETSc is there, but its Python binding has to be built to match
    version=$(awk '/define PETSC_VERSION_(MAJOR|MINOR) / { printf "%s.", $3 }' \
        "$PETSC_DIR/include/petscversion.h")
    wanted+=("petsc4py==$version*")
elif "$python" -c 'import numpy, sys; sys.exit(numpy.__version__ >= "2")' 2>/dev/null; then
    wanted+=("numpy>=1.26,<2") # a petsc4py that was built for NumPy 1 cannot load NumPy 2
fi
.venv/bin/python -m pip install --quiet --disable-pip-version-check "${wanted[@]}"
for package in $(.venv/bin/python -c 'import tomllib
print(*tomllib.load(open("pyproject.toml", "rb"))["dependency-groups"]["cad"])'); do
    .venv/bin/python -m pip install --quiet --disable-pip-version-check --only-binary :all: \
        --no-deps "$package" || echo "There is no $package for this machine, so some CAD files cannot be meshed."
done
# pip leaves an editable package uncompiled. Where Python may not write bytecode, every rank of
# every run would then compile it anew.
.venv/bin/python -m compileall -q hpcsolver

.venv/bin/python - <<'PYTHON'
import sys

from hpcsolver.errors import InputError
from hpcsolver.runtime.installation import import_gmsh, start_petsc, start_slepc

try:
    petsc = ".".join(map(str, start_petsc().Sys.getVersion()))
    print(f"Ready: .venv/bin/hpcsolver, with PETSc {petsc} and Gmsh {import_gmsh().__version__}")
except InputError as error:
    sys.exit(f"Cannot set up hpcsolver: {error}")
try:
    start_slepc()
except InputError as error:
    print(f"All but one thing will work. {error}")
PYTHON
echo "$state" | tee .venv/set-up-test >"$stamp"

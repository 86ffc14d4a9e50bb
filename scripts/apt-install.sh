#!/usr/bin/env bash
# Install those of the named Debian packages that are missing, as root or through sudo.
set -euo pipefail

missing=()
for package in "$@"; do
    if [[ $(dpkg-query --show --showformat='${db:Status-Status}' "$package" 2>&1) != installed* ]]; then
        missing+=("$package")
    fi
done
((${#missing[@]})) || exit 0

apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0)
if ((EUID != 0)); then
    apt=(sudo "${apt[@]}")
fi
echo "Installing from Debian: ${missing[*]}"
# One unreachable source fails the update, though the others may have all that we need.
"${apt[@]}" update || true
if ! "${apt[@]}" install --yes --no-install-recommends "${missing[@]}" >/dev/null; then
    echo "These packages are missing. Ask an administrator to run:" >&2
    echo "    apt-get install --no-install-recommends ${missing[*]}" >&2
    echo "or use an MPI and PETSc of your own, as docs/guide/install.md describes." >&2
    exit 2
fi

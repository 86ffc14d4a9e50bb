# shellcheck shell=bash disable=SC2034,SC2154
# The start of every template, which has set `templates` to this folder.
# The variables named SLURM_HPCSOLVER_... come from submit.sh.

# shellcheck source=/dev/null
source "${HPCSOLVER_SITE:-${SLURM_HPCSOLVER_SITE:-$templates/site.sh}}" || exit 2
: "${launcher:=srun}" "${requeues:=20}" # as for `hpcsolver slurm`, a setting may be left out
# shellcheck source=/dev/null
source "$templates/functions.sh"

prepare
program=("$templates/../.venv/bin/hpcsolver")
if [[ ! -x ${program[0]} ]]; then
    program=("$(command -v hpcsolver || echo "${SLURM_HPCSOLVER_PROGRAM:-hpcsolver}")")
fi

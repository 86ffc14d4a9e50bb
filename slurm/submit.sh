#!/usr/bin/env bash
# sbatch, with the account, partition and cores a node of site.sh:
#     slurm/submit.sh [SBATCH_OPTIONS] slurm/m1.sbatch [HPCSOLVER_OPTIONS]
set -eo pipefail

# shellcheck source=/dev/null
source "${HPCSOLVER_SITE:-$(dirname "${BASH_SOURCE[0]}")/site.sh}"
# Under --export=NONE, only variables named SLURM_... reach the job.
SLURM_HPCSOLVER_SITE=${HPCSOLVER_SITE:-}
SLURM_HPCSOLVER_PROGRAM=$(command -v hpcsolver || true)
export SLURM_HPCSOLVER_SITE SLURM_HPCSOLVER_PROGRAM
exec sbatch ${account:+"--account=$account"} ${partition:+"--partition=$partition"} \
    ${cores_per_node:+"--ntasks-per-node=$cores_per_node"} "$@"

#!/usr/bin/env bash
# The paper's run on mesh M4: 128 cores, one ILUT subdomain on each, FGMRES(200).
#     slurm/submit.sh slurm/m4.sbatch [OPTIONS OF hpcsolver run]
#SBATCH --job-name=cylinder-m4
#SBATCH --ntasks=128
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --mem-per-cpu=600M
#SBATCH --time=00:37:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm runs a copy of this file, so ask it where the original is.
templates=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p;T;q')
# shellcheck source=/dev/null
source "${templates:=slurm}/common.sh" || exit 2

solve "$templates/../jobs/cylinder/m4.toml" --output m4-output \
    --set solver.subdomains="$SLURM_NTASKS" "$@"

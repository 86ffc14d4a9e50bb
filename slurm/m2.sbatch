#!/usr/bin/env bash
# The paper's run on mesh M2: 32 cores, one ILUT subdomain on each, FGMRES(200).
#     slurm/submit.sh slurm/m2.sbatch [OPTIONS OF hpcsolver run]
#SBATCH --job-name=cylinder-m2
#SBATCH --ntasks=32
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --mem-per-cpu=300M
#SBATCH --time=00:15:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm runs a copy of this file, so ask it where the original is.
templates=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p;T;q')
# shellcheck source=/dev/null
source "${templates:=slurm}/common.sh" || exit 2

solve "$templates/../jobs/cylinder/m2.toml" --output m2-output \
    --set solver.subdomains="$SLURM_NTASKS" "$@"

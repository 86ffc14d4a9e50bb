#!/usr/bin/env bash
# The paper's run on mesh M5: 256 cores, one ILUT subdomain on each, FGMRES(400).
#     slurm/submit.sh slurm/m5.sbatch [OPTIONS OF hpcsolver run]
#SBATCH --job-name=cylinder-m5
#SBATCH --ntasks=256
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --mem-per-cpu=1700M
#SBATCH --time=02:43:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm runs a copy of this file, so ask it where the original is.
templates=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p;T;q')
# shellcheck source=/dev/null
source "${templates:=slurm}/common.sh" || exit 2

solve "$templates/../jobs/cylinder/m5.toml" --output m5-output \
    --set solver.subdomains="$SLURM_NTASKS" "$@"

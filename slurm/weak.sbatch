#!/usr/bin/env bash
# A weak scaling study of the paper's method in one allocation: M3, M4 and M5 on 16, 64 and 256 cores.
#     slurm/submit.sh slurm/weak.sbatch [OPTIONS OF hpcsolver scale run]
#SBATCH --job-name=weak-scaling
#SBATCH --ntasks=256
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --mem=0
#SBATCH --time=01:54:00
#SBATCH --exclusive
#SBATCH --no-requeue

# Slurm runs a copy of this file, so ask it where the original is.
templates=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p;T;q')
# shellcheck source=/dev/null
source "${templates:=slurm}/common.sh" || exit 2

# shellcheck disable=SC2154
"${program[@]}" scale run "$templates/../jobs/cylinder/m3.toml" --weak --ranks 16,64,256 \
    --launcher "$launcher" --output weak-scaling --set 'sweep.Wi=[0.1, 0.2]' \
    --set 'solver.subdomains={ranks}' "$@"

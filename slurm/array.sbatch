#!/usr/bin/env bash
# A job array over a parameter: the cylinder's sweep on M1, for one viscosity ratio in each task.
#     slurm/submit.sh slurm/array.sbatch [OPTIONS OF hpcsolver run]
#SBATCH --job-name=cylinder-beta
#SBATCH --ntasks=4
#SBATCH --cpus-per-task=1
#SBATCH --threads-per-core=1
#SBATCH --mem-per-cpu=300M
#SBATCH --time=00:15:00
#SBATCH --array=0-3
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append

# Slurm runs a copy of this file, so ask it where the original is.
templates=$(scontrol show job "$SLURM_JOB_ID" | sed -n 's|^ *Command=\(.*\)/[^/]*\.sbatch.*|\1|p;T;q')
# shellcheck source=/dev/null
source "${templates:=slurm}/common.sh" || exit 2

parameter=beta
values=(0.3 0.45 0.59 0.8) # one for each index of --array
value=${values[SLURM_ARRAY_TASK_ID]:?there are more array tasks than values}

solve "$templates/../jobs/cylinder/m1.toml" --output "$parameter-$value-output" \
    --set "parameters.$parameter=$value" "$@"

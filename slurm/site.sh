# shellcheck shell=bash disable=SC2034
# Your cluster's settings, for the templates here and for `hpcsolver slurm` and `hpcsolver scale`.
# Edit this file, or a copy of it that HPCSOLVER_SITE names. Keep to lines of name="value".

account=""        # empty: your default account
partition=""      # empty: the default partition
cores_per_node="" # empty: Slurm places the ranks as it likes
modules=""        # for `module load`, such as "gcc openmpi petsc python"
launcher="srun"   # or "srun --mpi=pmix", or "mpiexec"
longest_time=""   # the partition's limit, such as "24:00:00"; `hpcsolver slurm` asks for no more
requeues="20"     # how often a job that runs out of time may put itself back in the queue

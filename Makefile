# make run     solve the paper's cylinder on mesh M1 (RANKS=2), into output/m1
# make test    run the tests, those under MPI included
# make paper   compute the paper's table and figures (LEVELS="1 2")
# make setup   only the set-up, which the others do first if it is needed

RANKS ?= 2
LEVELS ?= 1 2

# Let Open MPI run in a container, as root, and on fewer cores than ranks.
export OMPI_ALLOW_RUN_AS_ROOT = 1
export OMPI_ALLOW_RUN_AS_ROOT_CONFIRM = 1
export OMPI_MCA_rmaps_base_oversubscribe = 1
export PRTE_MCA_rmaps_default_mapping_policy = :oversubscribe
ifeq ($(shell test "$$(OMP_NUM_THREADS= nproc 2>/dev/null || echo $(RANKS))" -lt $(RANKS) && echo crowded),crowded)
export OMPI_MCA_mpi_yield_when_idle = 1
export OMPI_MCA_hwloc_base_binding_policy = none
export PRTE_MCA_hwloc_default_binding_policy = none
endif

.PHONY: setup run test paper

setup:
	@bash scripts/setup.sh

run: setup
	mpiexec -n $(RANKS) .venv/bin/hpcsolver run jobs/cylinder/m1.toml --output output/m1 --overwrite

test: setup
	.venv/bin/python -m pytest --numprocesses 2 --dist loadfile

paper: setup
	.venv/bin/python benchmarks/paper.py --levels $(LEVELS)

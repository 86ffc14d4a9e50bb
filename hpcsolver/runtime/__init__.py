"""What a run stands on: MPI, PETSc, the compiler and its cache, the machine, and timing."""

"""From a job file to a validated, typed description of the run. Knows no mesh and no MPI."""

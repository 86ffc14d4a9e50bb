"""A TOML job file as a validated, typed description. Knows nothing of meshes or MPI."""

"""From a whole mesh to the part that each rank holds."""

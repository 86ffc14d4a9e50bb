"""`hpcsolver design`: the search for the best values of some parameters."""

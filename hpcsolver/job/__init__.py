"""From a job file or a dictionary to a checked description, and on to its problem."""

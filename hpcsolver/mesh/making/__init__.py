"""The whole mesh that a job asks for: from a script, a file or an earlier run."""

"""Monitors, stored fields, checkpoints and the report. Knows nothing of the solvers."""

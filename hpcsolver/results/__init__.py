"""Reads stored results: sampling, pictures and the report. Needs no MPI."""

"""Viscoelastic flow by the fully implicit log-conformation method, on any number of MPI ranks."""

__version__ = "0.1.0"

"""Fluid models, log-conformation algebra and the weak form at one point."""

"""Answers against closed forms, publications and independent methods."""

"""A whole run: job in, results out."""

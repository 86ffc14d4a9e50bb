"""The checks that every run makes of its own results."""

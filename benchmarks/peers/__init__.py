"""The same problems in pyoomph, another open solver."""

"""From what a rheometer measured to a fluid. Start reading at `fit.py`."""

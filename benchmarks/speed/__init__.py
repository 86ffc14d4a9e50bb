"""Time, memory and work, on one rank and on several."""

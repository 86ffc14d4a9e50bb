"""Compiles C for this processor, once, and loads it."""

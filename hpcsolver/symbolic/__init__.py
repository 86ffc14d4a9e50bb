"""Traces arithmetic, differentiates it and writes it as C. Knows no physics."""

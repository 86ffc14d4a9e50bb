"""Meshes: made, read, refined, checked and split across ranks. Knows nothing of the equations."""

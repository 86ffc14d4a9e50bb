"""Moves the nodes of a mesh to another shape, and keeps its cells."""

"""The paths of particles through a stored flow, and their times of residence."""

"""What is built on runs or on the fluid alone: mesh convergence and the rheometer."""

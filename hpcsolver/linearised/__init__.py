"""What the Jacobian of a steady flow says of it: its stability, and what moves its monitors."""

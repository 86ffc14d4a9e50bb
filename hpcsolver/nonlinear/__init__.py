"""Newton's method, continuation and time stepping."""

"""Newton, linear presets, continuation and time stepping. Knows nothing of the fluid."""

"""A new mesh in place of one that is too coarse or too deformed."""

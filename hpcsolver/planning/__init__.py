"""All that comes before the first solve: checks of the input, costs, the choice of a preset."""

"""The output directory and the formats of its files."""

"""The developed flow of a fluid through the section of an inflow."""

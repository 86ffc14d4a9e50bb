"""The fluid, the fields and the terms of the weak form, at one point."""

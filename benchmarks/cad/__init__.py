"""Dies from CAD files: random ones, and a thin sheet die."""

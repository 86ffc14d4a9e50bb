"""[stability]: whether a steady flow is stable, and where it ceases to be."""

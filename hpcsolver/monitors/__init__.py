"""What is measured of a solution: forces, integrals, points and balances."""

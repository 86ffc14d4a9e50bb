"""[sensitivity]: the derivatives of the monitors by the parameters."""

"""The operators on one grid, and one time step with them."""

"""State-price densities, their tails and their bands."""

"""The physical density of returns, from a price history."""

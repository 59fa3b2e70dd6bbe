"""The Monte Carlo runner and its results."""

"""Numerical groundwork: XLA settings, Hermitian algebra and random numbers."""

"""Massive-MIMO uplink receivers and LDPC codes, in JAX."""

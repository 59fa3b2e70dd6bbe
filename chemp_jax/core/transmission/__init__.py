"""Transmission: symbols and pilots through one channel realisation, up to the antennas."""

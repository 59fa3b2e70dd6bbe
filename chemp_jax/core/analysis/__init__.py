"""Measurements of channels and receivers that need no simulation run."""

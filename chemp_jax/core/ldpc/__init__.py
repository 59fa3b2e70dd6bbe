"""LDPC codes: profiles, construction, encoding and decoding."""

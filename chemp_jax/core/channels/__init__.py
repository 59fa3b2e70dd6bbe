"""Channel models: from a key to one realisation of the channel. One kind to a file."""

"""Build an AESPA model from its options, and solve it."""

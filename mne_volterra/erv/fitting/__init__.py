"""Build an ERV model from its options, and solve it."""

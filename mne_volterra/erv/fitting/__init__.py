"""Build an ERV model on the observed events, and solve it."""

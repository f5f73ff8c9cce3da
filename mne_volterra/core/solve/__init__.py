"""Penalties, the search for them, and the solvers."""

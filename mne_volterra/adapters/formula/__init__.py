"""Formulas, read as data, and the bases of their factors."""

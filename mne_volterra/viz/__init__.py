"""Figures and report sections. The result classes call these."""

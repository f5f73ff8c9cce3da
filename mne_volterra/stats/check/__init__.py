"""Look in a fit's residuals for what its model should have held."""

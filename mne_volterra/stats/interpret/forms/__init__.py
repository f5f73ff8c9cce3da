"""Which known nonlinearity a quadratic kernel is."""

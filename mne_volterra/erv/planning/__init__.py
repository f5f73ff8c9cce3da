"""Judge a design from its event times alone."""

"""Read events and their values from MNE objects and tables."""

"""Read a stimulus, and line it up with the data."""

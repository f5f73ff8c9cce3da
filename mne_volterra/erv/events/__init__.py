"""Find events in data, and the trials that they form."""

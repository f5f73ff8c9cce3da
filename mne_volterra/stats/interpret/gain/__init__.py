"""Whether one response is a scaled and shifted copy of another."""

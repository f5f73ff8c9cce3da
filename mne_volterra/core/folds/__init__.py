"""Where data may be cut: into folds, or into the units of a test."""

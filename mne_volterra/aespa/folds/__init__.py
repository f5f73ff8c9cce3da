"""Where a stimulus may be cut for cross-validation."""

"""What an ERV kernel may depend on: intervals, covariates and formulas."""

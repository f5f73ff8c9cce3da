"""Several subjects together: their mean, and tests over them."""

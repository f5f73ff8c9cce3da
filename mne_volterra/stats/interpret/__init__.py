"""What a second-order effect means: a gain or a shift, a known form, a share."""

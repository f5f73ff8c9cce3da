"""What the user gets back: kernels, fits, maps and their files."""

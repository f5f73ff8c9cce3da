"""Models, their kernels, and the responses that they predict."""

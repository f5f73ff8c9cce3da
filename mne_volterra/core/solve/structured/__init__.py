"""The solver that never forms X'X."""

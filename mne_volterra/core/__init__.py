"""The numerical engine shared by all methods. Works on arrays and imports no MNE."""

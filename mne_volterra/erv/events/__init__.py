"""Events as arrays, and the trials that they form."""

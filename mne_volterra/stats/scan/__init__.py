"""An analysis of the envelope, repeated over frequencies."""

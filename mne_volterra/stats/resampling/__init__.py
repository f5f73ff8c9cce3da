"""The engine of every test: draw resamples, studentise, correct and rank."""

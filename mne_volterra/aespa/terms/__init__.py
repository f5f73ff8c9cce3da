"""The features of a stimulus, their windows and their products."""

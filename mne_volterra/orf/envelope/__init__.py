"""The amplitude envelope of a frequency band."""

"""Types, checks of arguments, the journal, and parallel work."""

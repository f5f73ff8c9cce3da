"""The Laguerre functions in which an ORF lies, and the search for their pole."""

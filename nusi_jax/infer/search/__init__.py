"""The minimiser, and the one global search."""

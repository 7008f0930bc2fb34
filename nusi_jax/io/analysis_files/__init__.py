"""Analysis files: their schema, and how one becomes an `Analysis`."""

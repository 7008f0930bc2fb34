"""The cascade on a mesh in energy, for lines of any width."""

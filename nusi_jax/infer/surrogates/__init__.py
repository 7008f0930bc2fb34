"""Tables of signals that stand in for the solver."""

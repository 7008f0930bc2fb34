"""Lanes over devices, checkpoints, and the check for resuming."""

"""Fits, intervals, profiles and toys."""

"""Kriging, and the choice of the points at which an expensive model is called."""

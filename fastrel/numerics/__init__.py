"""Numerical primitives that know nothing of models: one copy of each."""

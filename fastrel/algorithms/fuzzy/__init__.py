"""The alpha-cuts of pf when parameters are fuzzy, and the areas between membership functions."""

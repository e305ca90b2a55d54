"""The plane that `hyperplane` fits, and the ranges of pf and its derivatives on it."""

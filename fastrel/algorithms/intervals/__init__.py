"""The ranges of a limit state over interval variables, and how they respond to the intervals."""

"""The search for design points: the nearest points of the limit state in standard normal space."""

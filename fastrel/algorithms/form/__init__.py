"""FORM's search for design points, or most probable points: the nearest of the limit state in standard normal space."""

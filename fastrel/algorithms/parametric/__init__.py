"""pf as a function of the parameters of the distributions, and its extremes over boxes of them."""

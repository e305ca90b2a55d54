"""pf as a function of the epistemic parameters theta of the distributions, and its extremes over boxes of them."""

"""Random variables x, or their standard normals u, together with epistemic interval variables y."""

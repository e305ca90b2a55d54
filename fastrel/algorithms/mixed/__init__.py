"""Random variables x, or their standard normals u, together with interval variables y."""

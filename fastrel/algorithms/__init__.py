"""The algorithms behind the methods, a folder for each family."""

"""The public methods: a file for each, with its signature, its docstring and its result."""

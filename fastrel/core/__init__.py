"""What every method is built on: the gate for model calls, options, warnings, results and the registry."""

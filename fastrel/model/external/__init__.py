"""Models that can only be called: black boxes and solvers, with their templates, processes and logs."""

"""Reading ordinary Python into the graph, by running a private copy of it on symbols."""

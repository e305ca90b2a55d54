"""A run as one page of HTML, to file or print."""

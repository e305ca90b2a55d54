"""Renders the tables and figures that results describe as data. It knows no method."""

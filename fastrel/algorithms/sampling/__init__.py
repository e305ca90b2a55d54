"""Estimators of pf. The event is h < 0, where h is g if `side` is 1, and -g if it is -1 as survival is the rarer."""

"""The parts of the rare-event estimators. The event is h < 0, where h is g, or -g if survival is the rarer."""

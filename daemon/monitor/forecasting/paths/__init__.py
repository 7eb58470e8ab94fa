"""The forecaster that draws a run's possible paths from its own measurements and from similar earlier runs."""

"""Models of a quality parameter against the cutting conditions (docs/fitting.md)."""

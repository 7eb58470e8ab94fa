"""Statistical process control (docs/fitting.md)."""

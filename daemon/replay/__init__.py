"""Playing a recorded session or a table through the monitor (docs/operation.md)."""

"""Failures, repairs, risk and spares of a whole cell (docs/failures.md and docs/cell.md)."""

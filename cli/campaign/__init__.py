"""A whole diagnosis on the test stand, from its plan to its verdict (docs/diagnosis.md)."""

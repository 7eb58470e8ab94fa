"""The forecaster of a parameter: its interface, and the algorithm that stands behind it (docs/forecasting.md)."""

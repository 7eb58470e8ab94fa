"""Forecasts of when a drifting parameter will leave its tolerance (docs/forecasting.md)."""

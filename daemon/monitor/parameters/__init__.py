"""From readings to measurements, forecasts and the alerts of each parameter."""

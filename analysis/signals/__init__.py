"""From a sensor's samples to the quantities that it measures (docs/sensors.md)."""

"""The driver of the АПИ-1 and АПИ-2 sensor boxes (docs/devices.md)."""

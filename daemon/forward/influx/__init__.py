"""The output to InfluxDB (docs/interfaces.md)."""

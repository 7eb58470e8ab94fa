"""The driver of Modbus I/O modules and meters (docs/frames-and-modbus.md)."""

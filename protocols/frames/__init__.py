"""Binary frames whose layout a config describes (docs/frames-and-modbus.md)."""

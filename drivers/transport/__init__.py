"""Streams of bytes to a device, over a serial port, a socket or USB (docs/links.md)."""

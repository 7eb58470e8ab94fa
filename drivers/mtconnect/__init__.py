"""The driver of a CNC's MTConnect agent (docs/mtconnect.md)."""

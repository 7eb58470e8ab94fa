"""The wire protocol of the АПИ-1 and АПИ-2 sensor boxes (docs/box-protocol.md)."""

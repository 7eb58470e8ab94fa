"""The driver of a folder into which a gauge writes its results (docs/sources.md)."""

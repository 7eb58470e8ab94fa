"""The history: parts, alerts and the checkpoint, which outlive the sessions (docs/formats.md)."""

"""The monitor's state as it is stored in the checkpoint and at the head of each session (docs/formats.md)."""

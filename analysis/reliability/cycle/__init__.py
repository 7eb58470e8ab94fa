"""The time that a part or a batch takes in a stage which fails and is repaired."""

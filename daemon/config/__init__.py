"""The config file of a cell: its model, its cross-checks and its secrets (docs/configuration.md)."""

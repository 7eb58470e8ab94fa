"""What comes before a cell's first start: finding devices, writing and checking a config, installing the service."""

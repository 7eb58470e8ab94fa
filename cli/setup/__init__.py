"""Before the first start: finding devices, writing and checking a config, installing the service."""

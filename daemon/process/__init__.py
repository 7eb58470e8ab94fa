"""The daemon as a process: what it tells systemd, Python and the C library."""

"""Reports as one printable HTML file (docs/report.md)."""

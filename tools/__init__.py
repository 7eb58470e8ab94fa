"""Scripts for those who work on dopusk. They are not installed."""

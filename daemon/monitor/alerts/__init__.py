"""The open alerts, and what they say."""

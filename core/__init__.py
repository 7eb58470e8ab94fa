"""What every other package builds on: records, errors, translation, text and the base of all settings."""

"""The commands of `dopusk stand`, which drive the test stand."""

"""What the monitor knows of the test stand, and the results of its programs."""

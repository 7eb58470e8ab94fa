"""Results as JSON and as text. Their HTML is in `report`."""

"""What the machine has made, with which tool and when, and the cell's outages."""

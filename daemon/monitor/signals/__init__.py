"""From blocks of samples to summaries, sensor faults, windows and cuts."""

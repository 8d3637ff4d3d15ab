"""What is read from and written to disk: links, pilots, channels, calibrations, recordings and results."""

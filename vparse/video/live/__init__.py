"""Sources that are watched as they come: cameras, devices and pipes."""

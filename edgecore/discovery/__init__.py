"""From what a broker or a device says to a site file that runs as it stands."""

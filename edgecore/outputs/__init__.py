"""Where a gateway sends every point: a folder for each kind of store."""

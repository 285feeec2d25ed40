"""Taking in what the links report."""

"""Taking in what the links report, and keeping each sensor's counts and health."""

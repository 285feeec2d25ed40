"""Trains the network that corrects the filter's belief of each point."""

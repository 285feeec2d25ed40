"""Sending the polls that the engine asks for."""

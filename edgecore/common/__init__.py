"""Small tools that every part uses: checked arguments, durations, files and tables."""

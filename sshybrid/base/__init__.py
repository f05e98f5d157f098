"""Limits, type aliases, progress bars and threads."""

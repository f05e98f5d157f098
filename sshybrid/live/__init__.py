"""Listening through sound cards: devices, ear protection, head trackers and the display."""

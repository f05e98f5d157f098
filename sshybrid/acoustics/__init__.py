"""Microphone arrays and their free-field, rigid-sphere and measured responses."""

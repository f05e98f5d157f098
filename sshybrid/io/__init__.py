"""Audio, text and track files, and datasets."""

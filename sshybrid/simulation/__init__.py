"""Rooms, sources, head motion and rendering."""

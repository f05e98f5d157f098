"""The settings, sources and sinks, and the one driver that joins them."""

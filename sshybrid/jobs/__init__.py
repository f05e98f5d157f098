"""Work on many files or scenes, on local cores or a cluster."""

"""The built-in noise fields, builders and post-filters: a plugin like any other."""

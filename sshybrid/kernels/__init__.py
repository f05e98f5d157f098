"""Compiling and caching kernels; vector registers; dense products."""

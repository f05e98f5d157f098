"""Noise covariances, MVDR weights, the Dictionary and its file."""

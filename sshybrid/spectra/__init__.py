"""Signals, windows, framing and the streaming STFT."""

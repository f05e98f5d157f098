"""The causal engine: STFT, minimum-power selection, post-filter and overlap-add."""

"""What lies where along the axes that the stages share."""

ISO, HYBRID, ADAPTIVE, SUM, DRY = range(5)
BEAMS = 5

INPUT, MEAN, DIFFUSE, MISFIT, UNEVEN = range(5)
"""The mean powers of the microphones and of the models' beams; the diffuse noise that the Iso beam
would pass; and what the target's response leaves unexplained, with phase and without."""
POWERS = 5

FEATURES = 28  # of a bin
ISO_FEATURES = 6  # the first need nothing but the Iso beam
GAINS = 16  # one for each of mixing.py's terms
BAND = 64  # the bins below 4 kHz, which every sample rate has

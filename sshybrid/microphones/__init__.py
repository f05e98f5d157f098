"""How the real microphones differ from their description."""

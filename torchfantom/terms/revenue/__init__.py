"""Revenue from word of mouth in a network."""

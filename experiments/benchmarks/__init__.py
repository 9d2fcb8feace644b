"""The measurements behind timing.py and scale.py."""

"""The measurements behind timing.py, scale.py and models.py."""

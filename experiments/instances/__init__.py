"""The public benchmark instances behind published.py: their files, their problems and their published values."""

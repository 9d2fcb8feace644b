"""The user's own objectives."""

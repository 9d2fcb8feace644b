"""The similarity among the chosen items, as a penalty."""

"""At most so many items from each group."""

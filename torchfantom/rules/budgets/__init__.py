"""At most so much in total cost."""

"""At least so many items, in all and from each group."""

"""Tables as sources, with one item to a row."""

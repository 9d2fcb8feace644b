"""What the terms share whose gain is a sum along the item's row of a matrix."""

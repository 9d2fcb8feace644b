"""Checks and conversions at the public boundary. The code inside trusts their results."""

"""The `torchfantom` command."""

from torchfantom.cli.entry import main

__all__ = ["main"]

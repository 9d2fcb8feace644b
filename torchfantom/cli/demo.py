"""`torchfantom demo`: a summary of real images that needs no download."""

from pathlib import Path

from torchfantom.cli.report import prepare_out, print_choice, write_files
from torchfantom.cli.sources import Source
from torchfantom.cli.summary import Settings, choose
from torchfantom.inputs.models import PIXELS
from torchfantom.runtime.device import resolve_device

_ITEMS = "handwritten digits"
_PER_DIGIT = 3
_INK_BUDGET = 19.0
_DARKEST = 16
_NAMES = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")


def demo(out: Path) -> None:
    """Choose handwritten digits, a few of each, with too little ink to take all that the limit allows."""
    from sklearn.datasets import load_digits  # slow to import, and no other command needs it

    digits = load_digits()
    ink = digits.data.sum(1)
    source = Source(
        Path("digits"),
        images=1 - digits.images / _DARKEST,
        embeddings=digits.data.astype("float32"),
        labels=digits.target,
        categories=_NAMES,
        columns={"ink": ink / ink.max()},
    )
    prepare_out(out, source)
    device = str(resolve_device(None))
    # At 8 × 8, the same digit by two writers would pass for a copy.
    settings = Settings(
        source="digits",
        per_group=_PER_DIGIT,
        budget=_INK_BUDGET,
        cost="ink",
        allow_near_copies=True,
        model=PIXELS,
        device=device,
    )
    summary = choose(source, settings)
    print_choice(summary, _ITEMS, write_files(summary, out, _ITEMS))

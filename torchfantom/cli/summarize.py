"""`torchfantom summarize`."""

import argparse
import unicodedata

from torchfantom.cli.arguments import UsageError
from torchfantom.cli.costs import check_cost
from torchfantom.cli.features import with_embeddings
from torchfantom.cli.report import prepare_folder, report
from torchfantom.cli.sources import Source, open_source
from torchfantom.cli.summary import Settings, choose
from torchfantom.runtime.device import resolve_device
from torchfantom.vision.encoders import DEFAULT_MODEL

_CATEGORIES_SHOWN = 20


def summarize(arguments: argparse.Namespace) -> None:
    """Check every flag against the source, and only then embed, choose and report."""
    try:
        device = resolve_device(arguments.device)
    except ValueError as error:
        raise UsageError(str(error).replace("device=", "--device ")) from error
    source = open_source(arguments.source)
    _check_flags(arguments, source)
    model = _model(arguments, source)
    settings = Settings(
        source=arguments.source,
        size=arguments.size,
        per_group=arguments.per_group,
        only=None if arguments.only is None else _find_categories(arguments.only, source),
        budget=arguments.budget,
        cost=arguments.cost,
        model=model,
        weights=None if arguments.weights is None else str(arguments.weights),
        device=str(device),
    )
    prepare_folder(arguments.out)
    if model is not None:
        source = with_embeddings(source, model, arguments.weights, device)
    kind = "images" if source.has_pictures else "embeddings"
    report(choose(source, settings), arguments.out, f"{kind} in {source.path.resolve().name}")


def _check_flags(arguments: argparse.Namespace, source: Source) -> None:
    if arguments.out.resolve().is_relative_to(source.path.resolve()):
        raise UsageError(f"--out {arguments.out} is inside SOURCE, which is never written to. Choose a folder outside.")
    for flag, value in (("--per-group", arguments.per_group), ("--only", arguments.only)):
        if value is not None and source.labels is None:
            remedy = "Sort the images into subfolders" if source.files else "Give an .npz with an array named labels"
            raise UsageError(f"{flag} needs categories, and {source.path} has none. {remedy}, or leave it out.")
    for flag, value in (("--model", arguments.model), ("--weights", arguments.weights)):
        if value is not None and not source.has_pictures:
            raise UsageError(f"{flag} has no effect, as {source.path} holds embeddings and no images. Leave it out.")
    if arguments.cost is not None:
        check_cost(source, arguments.cost)


def _model(arguments: argparse.Namespace, source: Source) -> str | None:
    """The model to embed with, or None to use the source's own embeddings."""
    if arguments.model is not None:
        return arguments.model
    return DEFAULT_MODEL if source.embeddings is None or arguments.weights is not None else None


def _find_categories(wanted: list[str], source: Source) -> list[str]:
    """Return the source's spelling of the categories named. A word that is not one may be several, with commas."""

    def plain(name: str) -> str:
        # macOS stores accents apart from their letters, and shells complete a folder's name with a slash.
        return unicodedata.normalize("NFC", name).rstrip("/")

    known = {plain(category) for category in source.categories}
    names = [plain(name) for word in wanted for name in ([word] if plain(word) in known else word.split(","))]
    for name in names:
        if name not in known:
            more = ", …" if len(source.categories) > _CATEGORIES_SHOWN else ""
            shown = ", ".join(source.categories[:_CATEGORIES_SHOWN]) + more
            raise UsageError(f"--only {name!r} is not a category of {source.path}. Choose from: {shown}.")
    return [category for category in source.categories if plain(category) in names]

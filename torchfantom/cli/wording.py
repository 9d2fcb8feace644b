"""What the terminal, the sheet and the page all say about a summary."""

from torchfantom.algorithms.selection import certificate_words
from torchfantom.cli.arguments import FILE_SIZE
from torchfantom.cli.summary import Summary


def limits(summary: Summary) -> list[str]:
    settings, parts = summary.settings, []
    if settings.size is not None:
        parts.append(f"at most {settings.size:,} in all")
    if settings.per_group is not None:
        parts.append(f"at most {settings.per_group:,} per category")
    if settings.min_per_group is not None:
        parts.append(f"at least {settings.min_per_group:,} per category")
    if settings.only is not None:
        parts.append(f"from {len(settings.only)} of {len(summary.source.categories)} categories")
    if summary.costs is not None and settings.budget is not None:
        spent, budget = amount(summary, summary.costs[summary.rows].sum()), amount(summary, settings.budget)
        parts.append(f"{settings.cost} {spent} of a budget of {budget}")
    if settings.include:
        parts.append(f"{len(settings.include):,} included")
    if settings.exclude:
        parts.append(f"{len(settings.exclude):,} excluded")
    if not settings.allow_near_copies:
        parts.append("no near-copies")
    return parts


def left_out(summary: Summary) -> str:
    """A sentence on the items that did not count, or nothing."""
    counts = {"near-copy": summary.merged, "blank": summary.blank}
    plurals = {"near-copy": "near-copies", "blank": "blanks"}
    parts = [f"{count:,} {kind if count == 1 else plurals[kind]}" for kind, count in counts.items() if count]
    return f"Set aside before choosing: {' and '.join(parts)}." if parts else ""


def certificate(summary: Summary) -> str:
    """Empty if nothing was proven."""
    return ", ".join(certificate_words(summary.selection))


def amount(summary: Summary, cost: float) -> str:
    return f"{cost:,.0f}" if summary.settings.cost == FILE_SIZE or cost >= 1000 else f"{cost:.4g}"

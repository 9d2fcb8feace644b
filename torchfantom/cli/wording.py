"""What the terminal, the sheet and the page all say about a summary."""

from torchfantom.algorithms.selection import certificate_words
from torchfantom.cli.arguments import FILE_SIZE
from torchfantom.cli.summary import Summary

_WHOLE_FROM = 1000  # a cost as large is shown without decimals


def limits(summary: Summary) -> list[str]:
    settings = summary.settings
    parts = []
    if settings.size is not None:
        parts.append(f"at most {settings.size:,} in all")
    if settings.per_group is not None:
        parts.append(f"at most {settings.per_group:,} per category")
    if settings.min_per_group is not None:
        parts.append(f"at least {settings.min_per_group:,} per category")
    if settings.only is not None:
        parts.append(f"from {len(settings.only)} of {len(summary.source.categories)} categories")
    if summary.costs is not None and settings.budget is not None:
        spent = amount(summary, summary.costs[summary.rows].sum())
        budget = amount(summary, settings.budget)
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
    kinds = [(summary.merged, "near-copy", "near-copies"), (summary.blank, "blank", "blanks")]
    parts = [counted(count, singular, plural) for count, singular, plural in kinds if count]
    return f"Set aside before choosing: {' and '.join(parts)}." if parts else ""


def counted(count: int, singular: str, plural: str) -> str:
    return f"{count:,} {singular if count == 1 else plural}"


def certificate(summary: Summary) -> str:
    """Empty if nothing was proven."""
    return ", ".join(certificate_words(summary.selection))


def amount(summary: Summary, cost: float) -> str:
    return f"{cost:,.0f}" if summary.settings.cost == FILE_SIZE or cost >= _WHOLE_FROM else f"{cost:.4g}"

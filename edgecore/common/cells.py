"""Keeps a name as text in a CSV file, where a spreadsheet would run `=cmd()` as a formula."""

# The apostrophe is here so that a name which starts with one survives the round trip.
_FORMULA_STARTS = ("=", "+", "-", "@", "'", "\t", "\r")


def as_text(name: str) -> str:
    """The cell to write for `name`."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) else name


def from_text(cell: str) -> str:
    """The name that `as_text` wrote as `cell`."""
    return cell.removeprefix("'")

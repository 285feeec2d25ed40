"""What a user can say about a log that its files do not."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Each field is the flag of the same name. What is left out is worked out from the files."""

    columns: tuple[str, ...] = ()
    step: float | None = None  # seconds

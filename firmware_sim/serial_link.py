"""A fixed path for a pseudo-terminal, whose own name changes from run to run."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from edgecore.errors import InputError


@contextmanager
def serial_link(path: Path, terminal: Path) -> Iterator[None]:
    """`path` is a symbolic link to `terminal` inside the block."""
    # A run that was killed left its link, to a terminal that has gone or is now ours.
    target = path.readlink() if path.is_symlink() else None
    if target and target.parent == terminal.parent and (target == terminal or not target.exists()):
        path.unlink()
    try:
        path.symlink_to(terminal)
    except OSError as error:
        raise InputError(f"--link {path}: {error.strerror}: choose another path") from None
    try:
        yield
    finally:
        if os.path.realpath(path) == str(terminal):
            path.unlink()

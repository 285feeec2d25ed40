"""Errors about the gateway's address, in the words of a command that has --http."""

from collections.abc import Iterator
from contextlib import contextmanager

from edgecore.errors import InputError

_KEY = "gateway.http"


@contextmanager
def naming_http_flag(*, is_given: bool = True) -> Iterator[None]:
    """The gateway names its site file's key. Without the flag, the flag is offered as a cure."""
    try:
        yield
    except InputError as error:
        message = str(error)
        if is_given:
            message = message.replace(f"{_KEY}: ", "--http: ")
        elif f"{_KEY}: cannot listen" in message:
            message += ". Give it there, or with --http HOST:PORT"
        if message == str(error):
            raise
        raise InputError(message) from None

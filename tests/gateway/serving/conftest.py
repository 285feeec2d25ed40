from contextlib import ExitStack

import pytest

from support.serving import ScriptedGateway, Served


@pytest.fixture
def served():
    """Starts serving a scripted gateway, whose slot 0 has finished."""
    with ExitStack() as stack:

        def start(gateway=None, **options):
            running = stack.enter_context(Served(gateway or ScriptedGateway(), **options))
            running.finish_slot()
            return running

        yield start


@pytest.fixture
def token(monkeypatch):
    """A token in the variable TEST_TOKEN."""
    monkeypatch.setenv("TEST_TOKEN", "correct-horse-battery")
    return "correct-horse-battery"

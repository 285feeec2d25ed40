"""All that a release offered is still there. Never shorten or regenerate a sample.

Each file in fixtures/released holds what `support/interface.py` printed for that commit, less the
lines of the files before it.
"""

import importlib
import inspect
import pickle
from itertools import takewhile
from pathlib import Path

import pytest

from edgecore import aliases, site

from support import interface
from support.gateway import write_site

SAMPLES = sorted((Path(__file__).parent / "fixtures/released").iterdir())
RELEASED = [line for sample in SAMPLES for line in sample.read_text("utf-8").splitlines()]
NAMES = [line.split()[1:] for line in RELEASED if line.startswith("name ")]
RENAMED = {("load_site", "path"): "source"}  # the old name works as a keyword


def broken_calls(item, released):
    """The ways of calling that the `released` signature allowed, and that `item` does not."""
    words, now = released.strip("()").split(","), inspect.signature(item)
    by_place = takewhile(lambda word: not word.startswith("*"), words)
    only_by_place = words[: words.index("/")] if "/" in words else []
    named = [word for word in words if word[:1].isidentifier() and word not in only_by_place]
    for keywords in (named, [word for word in named if not word.endswith("=")]):
        try:
            now.bind(*only_by_place, **{word.rstrip("="): None for word in keywords})
        except TypeError as error:
            yield str(error)
    before = [word.rstrip("=") for word in by_place if word not in ("", "/")]
    places = [each.name for each in now.parameters.values() if each.kind < each.VAR_POSITIONAL]
    expected = [RENAMED.get((getattr(item, "__name__", ""), name), name) for name in before]
    if places[: len(expected)] != expected:
        yield f"its positional parameters are {places}, and were {before}"


def losses(place, released=None):
    module_name, _, path = place.partition(":")
    name, _, member = path.partition(".")
    module = importlib.import_module(module_name)
    if name not in module.__all__:
        return ["it is not exported"]
    item = getattr(module, name)
    if member and not (hasattr(item, member) or member in interface.members_of(item)):
        return ["it is gone"]
    return (
        list(broken_calls(getattr(item, member) if member else item, released)) if released else []
    )


@pytest.mark.parametrize("module", sorted({place.partition(":")[0] for place, *_ in NAMES}))
def test_a_released_module_keeps_its_names_and_their_parameters(module):
    own = (each for each in NAMES if each[0].startswith(f"{module}:"))
    assert [(each[0], lost) for each in own if (lost := losses(*each))] == []


@pytest.mark.parametrize(
    ("now", "is_broken"),
    [
        (lambda a, b=1, new=2, *, c=3: None, False),
        (lambda renamed, b=1, *, c=3: None, True),
        (lambda a, new=2, b=1, *, c=3: None, True),
        (lambda a, b, *, c=3: None, True),
        (lambda a, b=1, *, c=3, needed: None, True),
        (lambda a, b=1: None, True),
    ],
)
def test_a_changed_signature_is_noticed(now, is_broken):
    assert bool(list(broken_calls(now, "(a,b=,*,c=)"))) == is_broken


@pytest.mark.parametrize(
    ("starts", "listing"),
    [
        (("command ", "flag "), interface.flags),
        ("route ", interface.routes),
        ("topic ", interface.topics),
        ("key ", interface.site_keys),
    ],
    ids=["flags", "routes and their keys", "topics", "site-file keys"],
)
def test_nothing_released_is_gone(starts, listing):
    released = {line for line in RELEASED if line.startswith(starts)}
    assert released
    assert sorted(released - set(listing())) == []


def test_load_site_takes_its_file_by_either_released_name(tmp_path):
    path = write_site(tmp_path)
    assert site.load_site(path=path) == site.load_site(source=path) == site.load_site(path)
    for keywords in ({}, {"path": path, "source": path}):
        with pytest.raises(TypeError, match="`source` or `path`"):
            site.load_site(**keywords)


def test_a_moved_name_is_the_same_object_by_every_way_of_importing_it():
    import edgecore.gateway.site
    from edgecore.gateway import site_template

    assert edgecore.gateway.site.load_site is site.load_site
    assert site_template.write_site is site.write_site
    assert pickle.loads(b"cedgecore.gateway.site\nSite\n.") is site.Site


@pytest.mark.parametrize("old", aliases.MOVED)
def test_an_old_path_gives_the_module_that_has_moved(old):
    assert importlib.import_module(old) is importlib.import_module(aliases.MOVED[old])


@pytest.mark.parametrize("path", aliases.RENAMED)
def test_an_old_name_gives_the_class_that_was_renamed(path):
    module = importlib.import_module(path)
    for old, new in aliases.RENAMED[path].items():
        assert getattr(module, old).__name__ == new

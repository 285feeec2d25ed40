"""Turns the import error of a missing optional library into the command that installs it."""

_EXTRA_OF_MODULE = {
    "charset_normalizer": "fit",
    "matplotlib": "fit",
    "pandas": "fit",
    "python_calamine": "fit",
    "scipy": "fit",
    "gymnasium": "train",
    "keras": "train",
    "tensorflow": "train",
    "dask": "cluster",
    "distributed": "cluster",
}


def install_hint(error: BaseException | None) -> str | None:
    """The cure for `error`, if it or one of its causes is a library from an extra."""
    while error is not None:
        if isinstance(error, ModuleNotFoundError):
            module = (error.name or "").partition(".")[0]
            if extra := _EXTRA_OF_MODULE.get(module):
                return (
                    f"this command needs {module}, which comes with the {extra!r} extra. "
                    f'In the edgecore source folder, run: pip install ".[{extra}]"'
                )
        error = error.__cause__
    return None

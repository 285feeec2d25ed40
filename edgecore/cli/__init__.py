"""The `edgecore` command. Each subcommand is one module, imported only when it is called."""

import io
import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from edgecore.cli.extras import install_hint
from edgecore.errors import InputError

BAD_INPUT = 2
INTERRUPTED = 130

COMMANDS = {
    "demo": "Run a live gateway against twenty simulated devices.",
    "inspect": "Show what a sensor log holds, and what was left out.",
    "fit": "Fit a model to a log, and write a site file.",
    "replay": "Replay a log, and compare the scheduler with round robin.",
    "train": "Train an int8 policy for a scenario or a site.",
    "check": "Check a site file, and read each sensor once.",
    "run": "Run the gateway.",
    "simulate": "Compare policies on a simulated scenario.",
    "bench": "Time a slot on this machine.",
    "study": "Rebuild the figures of the published study.",
    "completion": "Print a script that completes commands in your shell.",
}


def _version() -> str:
    from importlib.metadata import version

    return version("edgecore")


def build_app(called: str | None = None) -> App:
    """The command table. `called` gets its docstring as its help, and the others their summary."""
    app = App(
        name="edgecore",
        help="Poll the sensor that will most improve the answers clients are about to ask for.",
        help_format="plaintext",
        version=_version,
        default_parameter=Parameter(negative=()),
        result_action="return_value",
    )
    for order, (name, summary) in enumerate(COMMANDS.items()):
        help_text = None if name == called else summary
        app.command(f"edgecore.cli.{name}:{name}", name=name, help=help_text, sort_key=order)
    return app


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _refuse(reason: object) -> int:
    print(f"error: {reason}", file=sys.stderr)
    return BAD_INPUT


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name such as °C, on an ASCII terminal
    words = sys.argv[1:] if arguments is None else arguments
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app = build_app(words[0] if words else None)
            status = app(words, exit_on_error=False, print_error=False)
    except (InputError, CycloptsError) as error:
        return _refuse(error)
    except BrokenPipeError:
        return 1
    except OSError as error:
        return _refuse(f"{error.filename}: {error.strerror}" if error.filename else error)
    except ImportError as error:
        if hint := install_hint(error):
            return _refuse(hint)
        raise
    except KeyboardInterrupt:
        return INTERRUPTED
    return status if isinstance(status, int) else 0

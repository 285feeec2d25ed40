"""The `edgecore` command. Each subcommand is one module, imported only when it is called."""

import io
import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from edgecore.cli.extras import install_hint
from edgecore.errors import InputError

OUT_OF_MEMORY = 1  # not BAD_INPUT, after which systemd would not start the gateway again
BAD_INPUT = 2
INTERRUPTED = 130
_LONGEST_LINE = 2000  # characters of an error

COMMANDS = {
    "demo": "Run a live gateway against twenty simulated devices.",
    "init": "Find the devices on a broker, and write a site file.",
    "inspect": "Show what a sensor log holds, and what was left out.",
    "fit": "Fit a model to a log, and write a site file.",
    "replay": "Replay a log, and compare the scheduler with round robin.",
    "train": "Train an int8 policy for a scenario or a site.",
    "check": "Check a site file, and read each sensor once.",
    "run": "Run the gateway.",
    "proxy": "Share a slow Modbus device among its clients, and read ahead for them.",
    "ask": "Ask a running gateway.",
    "export": "Write every sensor's estimate for every recorded slot.",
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


def _shortened(line: str) -> str:
    """A line that quotes a huge input keeps its place, at the start, and its cure, at the end."""
    half = _LONGEST_LINE // 2
    return line if len(line) <= _LONGEST_LINE else f"{line[:half]} ... {line[-half:]}"


def _refuse(reason: object) -> int:
    print("error:", "\n".join(map(_shortened, str(reason).split("\n"))), file=sys.stderr)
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
    except MemoryError:
        print(
            "error: out of memory: check that each path names the right file, "
            "or use fewer sensors, clients or samples",
            file=sys.stderr,
        )
        return OUT_OF_MEMORY
    except KeyboardInterrupt:
        return INTERRUPTED
    return status if isinstance(status, int) else 0

from typing import Literal

from edgecore.cli import build_app


def completion(shell: Literal["bash", "zsh", "fish"], /) -> None:
    """Print a script that completes commands in your shell.

    Load it from your shell's start-up file, or save it where the shell keeps completions.

    Example: edgecore completion bash > ~/.local/share/bash-completion/completions/edgecore

    Parameters
    ----------
    shell
        The shell to write it for.
    """
    print(build_app().generate_completion(shell=shell))

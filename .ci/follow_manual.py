"""Follows a section of the manual as a reader would, with the edgecore beside this Python.

The tests and check_install.py both use it.

- A `toml` block whose first line is `# NAME.toml` is saved under that name, and one whose first
  line is `# Add to NAME.toml` is added to that file.
- Each command of a `console` block must print the lines that are shown after it. Any number
  stands for any other, and `...` for any text.
- A command that ends in `&` runs on until `kill $(jobs -p)`, and must then end cleanly.
- Ports are swapped for free ones, and /tmp for the working folder.
"""

import os
import re
import shlex
import shutil
import socket
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

README = Path(__file__).parents[1] / "README.md"
PATHS = ("Share a slow device", "Read a bus of like devices", "Find the devices on a broker")
PATIENCE = 90.0  # seconds; only a failure waits this long
STOP = "kill $(jobs -p); wait"
_PORTS = r"\b(?:1884|502[01]|808[01])\b"
_NUMBER = r"-?\d+(?:\.\d+)?"
_SEARCH_PATH = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"])


def section(page: Path, heading: str) -> str:
    """The text under a heading, up to the next one outside a block."""
    text = page.read_text("utf-8").split(f"# {heading}\n")[1]
    return re.split(r"^##+ ", text, flags=re.MULTILINE)[0]


def missing_programs(text: str) -> list[str]:
    names = {Path(each).name for each in re.findall(r"^\$ (\S+)", text, re.MULTILINE)} - {"kill"}
    return sorted(name for name in names if not shutil.which(name, path=_SEARCH_PATH))


def _shows(output: str, expected: list[str]) -> bool:
    def pattern(line: str) -> str:
        parts = (re.split(_NUMBER, " ".join(part.split())) for part in line.split("..."))
        return ".*".join(_NUMBER.join(map(re.escape, part)) for part in parts)

    lines = "\n".join(" ".join(line.split()) for line in output.splitlines())
    return all(re.search(pattern(line), lines) for line in expected)


class Reader:
    """Use it with `with`, which ends whatever still runs."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._jobs: dict[subprocess.Popen[bytes], Path] = {}  # with each one's output
        with ExitStack() as stack:
            held = (stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(5))
            free = (str(each.getsockname()[1]) for each in held)
            self._ports = dict(zip(("1884", "5020", "5021", "8080", "8081"), free, strict=True))

    def __enter__(self) -> "Reader":
        return self

    def __exit__(self, *_: object) -> None:
        for job in self._jobs:
            job.kill()
            job.wait()

    def follow(self, text: str) -> list[str]:
        """Returns what each command that it waited for printed."""
        printed = []
        for language, code in re.findall(r"^```(\w+)\n(.*?)^```", text, re.MULTILINE | re.DOTALL):
            if language == "toml" and (name := re.match(r"# (?:Add to )?(\S+\.toml)\n", code)):
                with (self._folder / name[1]).open("a", encoding="utf-8") as file:
                    file.write(self._local(code))
            steps = re.split(r"^\$ ", code.replace("\\\n", ""), flags=re.MULTILINE)[1:]
            for command, *expected in map(str.splitlines, steps if language == "console" else ()):
                if command == STOP:
                    self._stop()
                elif command.endswith("&"):
                    self._start(self._words(command[:-1]), expected)
                else:
                    printed.append(self._run(self._words(command), expected))
        return printed

    def _local(self, text: str) -> str:
        text = re.sub(_PORTS, lambda port: self._ports[port[0]], text)
        return text.replace("/tmp/", f"{self._folder}/")

    def _words(self, command: str) -> list[str]:
        # The flags that the README gives for when the usual port is taken.
        command = re.sub(r"^edgecore run ", r"\g<0>--http 127.0.0.1:8080 ", command)
        command = re.sub(r"^edgecore ask ", r"\g<0>--url 127.0.0.1:8080 ", command)
        program, *arguments = shlex.split(self._local(command), comments=True)
        found = shutil.which(Path(program).name, path=_SEARCH_PATH)
        assert found, f"{program} is not installed"
        return [found, *arguments]

    def _start(self, words: list[str], expected: list[str]) -> None:
        assert expected, f"show the line by which a reader knows that {words} is up"
        log = self._folder / f"job{len(self._jobs)}.log"
        with log.open("wb") as output:
            job = subprocess.Popen(words, cwd=self._folder, stdout=output, stderr=output)
        self._jobs[job] = log
        deadline = time.monotonic() + PATIENCE
        while not _shows(printed := log.read_text("utf-8", "replace"), expected):
            assert job.poll() is None, (words, log.read_text("utf-8", "replace"))
            assert time.monotonic() < deadline, (words, printed)
            time.sleep(0.05)

    def _run(self, words: list[str], expected: list[str]) -> str:
        """A gateway that has just started may not know the answer yet, so it is asked again."""
        deadline = time.monotonic() + (PATIENCE if words[1] == "ask" else 0)
        while True:
            ran = subprocess.run(
                words, cwd=self._folder, capture_output=True, encoding="utf-8", timeout=PATIENCE
            )
            assert ran.returncode == 0, (words, ran.stdout, ran.stderr)
            if _shows(ran.stdout, expected):
                return ran.stdout
            assert time.monotonic() < deadline, (words, ran.stdout, expected)

    def _stop(self) -> None:
        for job in self._jobs:
            job.terminate()
        for job, log in self._jobs.items():
            status, printed = job.wait(PATIENCE), log.read_text("utf-8", "replace")
            assert (status, "Traceback" in printed) == (0, False), (job.args, printed)
        self._jobs.clear()

"""A read's memory: a log that would not fit is refused before the time to parse it is spent."""

import gc
import math
import re
import resource
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edgecore.errors import InputError

CURE = "export a shorter period or fewer sensors, or read it on a machine with more memory"
_NEVER_REFUSED = 32 * 2**20


def check_memory(source: str, need: float, cure: str = CURE) -> None:
    if need > _NEVER_REFUSED and need > (free := free_bytes()):
        raise InputError(
            f"{source}: the log needs about {need / 1e9:.1f} GB of memory, and "
            f"{max(free, 0) / 1e9:.1f} GB is free: {cure}"
        )


@contextmanager
def collector_paused() -> Iterator[None]:
    """Rows form no cycles, yet each batch of them sets off a pass over all that has been read."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def free_bytes() -> float:
    """The least that the machine, the control group and the process's own limits leave."""
    sizes = _sizes("/proc/meminfo") | _sizes("/proc/self/status")
    free = [sizes.get("MemAvailable", math.inf) + sizes.get("SwapFree", 0)]
    for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            free.append(limit - sizes.get(used, 0))
    for own in re.findall(r"^0::/(.*)", _text("/proc/self/cgroup"), re.MULTILINE):
        for group in (Path(own), *Path(own).parents):
            if (most := _text(f"/sys/fs/cgroup/{group}/memory.max").strip()).isdecimal():
                free.append(int(most) - sizes.get("VmRSS", 0))
    return min(free)


def _text(path: str) -> str:
    with suppress(OSError):
        return Path(path).read_text(errors="replace")
    return ""


def _sizes(path: str) -> dict[str, float]:
    return {name: 1024 * int(size) for name, size in re.findall(r"(\w+):\s+(\d+) kB", _text(path))}

"""CPU pinning, locked memory and scheduling priority for the thread that runs the slots."""

import ctypes
import os
import resource
from collections.abc import Callable

from edgecore.site.settings import RealtimeSettings

_MCL_CURRENT, _MCL_FUTURE, _MCL_ONFAULT = 1, 2, 4


def apply_realtime(settings: RealtimeSettings) -> list[str]:
    """Applies each setting that is permitted, and returns a warning for each of the others."""
    steps: list[tuple[str, Callable[[], None], str]] = [
        ("cpus", lambda: _pin(settings.cpus), "name processors that this process may use"),
        ("lock_memory", _lock_memory, "set LimitMEMLOCK=infinity in the service"),
        ("priority", lambda: _prioritise(settings.priority), "set LimitRTPRIO in the service"),
    ]
    warnings = []
    for key, step, cure in steps:
        try:
            if getattr(settings, key):
                step()
        except OSError as error:
            warnings.append(f"realtime.{key} is not in effect: {error.strerror}: {cure}")
        except AttributeError:
            warnings.append(f"realtime.{key} is not in effect: it needs Linux")
    return warnings


def _pin(cpus: tuple[int, ...]) -> None:
    os.sched_setaffinity(0, cpus)


def _lock_memory() -> None:
    # Under a finite limit, locking future pages would turn a later allocation into a crash.
    unlimited = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0] == resource.RLIM_INFINITY
    flags = _MCL_CURRENT | _MCL_ONFAULT | (_MCL_FUTURE if unlimited else 0)
    if ctypes.CDLL(None, use_errno=True).mlockall(flags):
        code = ctypes.get_errno()
        raise OSError(code, os.strerror(code))


def _prioritise(priority: int) -> None:
    # Threads started later, which write files or load models, must not inherit the priority.
    os.sched_setscheduler(0, os.SCHED_FIFO | os.SCHED_RESET_ON_FORK, os.sched_param(priority))

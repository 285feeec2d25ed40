"""Files to named readings on a time grid."""

from edgecore.logs.frames import as_log, to_frame
from edgecore.logs.log import Log
from edgecore.logs.options import ReadOptions
from edgecore.logs.reader import read_log

__all__ = ["Log", "ReadOptions", "as_log", "read_log", "to_frame"]

"""The engine, what it reports, and its state. The work is done in the C++ core."""

from edgecore.engine.engine import CONFIDENCE, SAMPLES, Effort, Engine
from edgecore.engine.results import Answer, LearningStatus, SensorRecord, Suspect, TimingStatus
from edgecore.engine.state import EngineState

__all__ = [
    "CONFIDENCE",
    "SAMPLES",
    "Answer",
    "Effort",
    "Engine",
    "EngineState",
    "LearningStatus",
    "SensorRecord",
    "Suspect",
    "TimingStatus",
]

"""InfluxDB, by the write API of version 1 or 2."""

from edgecore.outputs.influxdb.settings import InfluxSettings
from edgecore.outputs.kinds import OutputKind

OUTPUT = OutputKind(settings=InfluxSettings, writer=f"{__name__}.writer:InfluxWriter")

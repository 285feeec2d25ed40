"""What drives a fleet: made-up readings, those of a scenario's model, or a recorded log."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from edgecore import Scenario
from edgecore.common.durations import format_duration
from edgecore.scenarios import load_scenario
from edgecore.scenarios.world import sample_episode

from . import made_up
from .addresses import toml_value

MARK = "# Written by edgecore.firmware_sim, which overwrites it at each start.\n"
DRAWN_READINGS = 2_000_000  # slots × sensors, before a scenario's readings repeat
MADE_UP_ROWS = 3600


@dataclass(frozen=True)
class Source:
    names: tuple[str, ...]
    readings: NDArray[np.float64]  # slots × sensors; NaN is a lost transmission
    scenario: Scenario | None = None
    registers: tuple[str, ...] = ()  # where its quantities are on a bus, as --register gives them

    def write_site(self, path: Path, slot: float, sensor_tables: str) -> None:
        lines = [MARK, "[gateway]", f'slot = "{format_duration(slot)}"']
        clients = {"max": "max every 6"}
        if self.scenario:
            self.scenario.model.replace(step=slot).save(path.with_name("model.json"))
            lines.append('model = "model.json"')
            clients = {client.name: client.text for client in self.scenario.clients}
        lines += ["", sensor_tables]
        for name, query in clients.items():
            lines += [f"[clients.{toml_value(name)}]", f"query = {toml_value(query)}", ""]
        path.write_text("\n".join(lines), encoding="utf-8")


def load_source(name: str, columns: list[str], step: float | None, seed: int) -> Source:
    if name == "rooms" and not os.path.isfile(name):
        return Source(made_up.ROOM_NAMES, made_up.room_temperatures(MADE_UP_ROWS, seed))
    if name == "meters" and not os.path.isfile(name):
        readings = made_up.meter_readings(made_up.made_up_powers(MADE_UP_ROWS, seed))
        registers = tuple(f"{each}={at}" for each, at in made_up.METER_REGISTERS.items())
        return Source(made_up.METER_NAMES, readings, registers=registers)
    suffix = os.path.splitext(name)[1].lower()
    if suffix != ".toml" and (suffix or os.path.exists(name)):
        from edgecore.logs import ReadOptions, read_log

        log = read_log([Path(name)], ReadOptions(columns=tuple(columns), step=step))
        return Source(log.names, log.values)
    scenario = load_scenario(name)
    names = tuple(scenario.model.sensors)
    episode = sample_episode(scenario, DRAWN_READINGS // len(names), seed)
    return Source(names, np.where(episode.lost, np.nan, episode.readings), scenario)

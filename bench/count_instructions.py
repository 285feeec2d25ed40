"""Counts the ARM instructions in a slot of 20 points, under qemu-user. Run `make instructions`.

The counts cover the C++ core alone: neither Python nor LiteRT's run of the network is in them.
"""

import re
import subprocess
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

from edgecore.cli.output import print_table

BUILD = Path(__file__).parents[1] / "build"
# The slots before the count, and in it. The latter are whole periods of both clients. The default
# engine needs so long to fill its learner's window.
SLOTS = {"default": (240, 112), "dqn": (12, 24), "lookahead": (12, 24)}
STAGES = ("predict", "choose", "update", "answer", "learn")

# What marks an instruction as NEON in qemu's disassembly. Scalar floating point is not counted.
NEON = {
    "aarch64": re.compile(r"\b(v\d+\.|q\d+\b)"),
    "armhf": re.compile(r"\bq\d+\b|\bv(ld|st)[1-4]\.|\.[fisu]?(8|16|32) +d\d+, d"),
}
EMULATORS = {"aarch64": "qemu-aarch64", "armhf": "qemu-arm"}


@dataclass
class Count:
    total: int = 0
    neon: int = 0


def count_stages(trace: Iterable[str], neon: re.Pattern[str], warm: int) -> dict[str, Count]:
    """The instructions of each stage, summed over the slots after the first `warm`.

    qemu lists a block's instructions once, just before it first runs, and logs each run as
    `Trace 0: ADDRESS [...] FUNCTION`.
    """
    stages: dict[str, Count] = defaultdict(Count)
    blocks: dict[str, Count] = {}
    listed = Count()
    stage, slots = "idle", 0
    for line in trace:
        if line.startswith("0x"):
            listed.total += 1
            listed.neon += bool(neon.search(line))
        elif line.startswith("Trace"):
            _, _, address, *_, function = line.split()
            if listed.total:
                blocks[address], listed = listed, Count()
            if function.startswith("mark_"):
                stage = function.removeprefix("mark_")
                slots += stage == STAGES[0]
            elif slots > warm:
                stages[stage].total += blocks[address].total
                stages[stage].neon += blocks[address].neon
    return stages


def measure(target: str, policy: str) -> dict[str, Count]:
    program = BUILD / target / "csrc" / "tests" / "play_slots"
    command = [EMULATORS[target], "-d", "in_asm,exec,nochain", str(program)]
    with subprocess.Popen(
        [*command, policy, str(sum(SLOTS[policy]))],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as emulator:
        stages = count_stages(emulator.stderr or (), NEON[target], SLOTS[policy][0])
        kernels, _ = emulator.communicate()
    if emulator.returncode or kernels.strip() != "neon":
        raise SystemExit(f"{program} did not run on the NEON kernels")
    if not any(count.neon for count in stages.values()):
        raise SystemExit(f"{EMULATORS[target]} gave no disassembly: it was built without Capstone")
    return stages


def row(target: str, policy: str) -> list[str]:
    stages = measure(target, policy)
    counts = [stages[stage] for stage in STAGES]
    totals = [count.total for count in counts]
    sums = [*totals, sum(totals), sum(count.neon for count in counts)]
    return [target, policy, *(f"{each / SLOTS[policy][1]:,.0f}" for each in sums)]


if __name__ == "__main__":
    print_table(
        ["target", "engine", *STAGES, "slot", "of which NEON"],
        [row(target, policy) for target in EMULATORS for policy in SLOTS],
        title="Instructions a slot, without Python and LiteRT. dqn and lookahead play periodic",
    )

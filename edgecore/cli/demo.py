"""`edgecore demo`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, validators

from edgecore.cli.http_flag import naming_http_flag
from edgecore.cli.output import JsonFlag, print_json, print_table
from edgecore.errors import InputError

if TYPE_CHECKING:
    from edgecore.cli.demo_site import DemoReport


def demo(
    *,
    slots: Annotated[int, Parameter(validator=validators.Number(gte=1))] = 1200,
    forever: bool = False,
    cold: bool = False,
    meters: bool = False,
    state: Path | None = None,
    slot: str = "25ms",
    mqtt: str | None = None,
    policy: str | None = None,
    http: str = "127.0.0.1:0",
    seed: Annotated[int, Parameter(validator=validators.Number(gte=0, lt=2**62))] = 0,
    json: JsonFlag = False,
) -> None:
    """Run a live gateway against twenty simulated devices.

    The devices follow the periodic scenario and speak Modbus TCP on loopback. The gateway may
    poll one of them in each slot, and answers two clients: the maximum, and a count.

    Example: edgecore demo --forever --slot 200ms

    Parameters
    ----------
    slots
        How many slots to run.
    forever
        Run until Ctrl-C.
    cold
        The devices are rooms of which the gateway knows nothing, and it learns them as it runs.
    meters
        The devices are forty meters on a 9600-baud bus, and a plain poller runs beside the gateway.
        A slot is 200ms.
    state
        Where a cold run keeps what it has learned, until it is complete. Left out:
        ~/.local/state/edgecore/demo.
    slot
        The length of a slot.
    mqtt
        Reach the devices through this broker instead, such as mqtt://127.0.0.1:1883.
    policy
        A policy's name, or a .tflite file. Left out: dqn.
    http
        The live page's address. Port 0 takes a free one.
    seed
        The seed of the devices' readings and losses.
    """
    import asyncio
    import sys

    from edgecore.cli.demo_cold import usual_state_folder
    from edgecore.cli.demo_display import live_answers
    from edgecore.cli.demo_site import Demo

    if state and not cold:
        raise InputError("--state is for a run that learns: add --cold")
    if meters:
        if cold or mqtt or policy or slot != "25ms":
            raise InputError(
                "--meters has its own site: leave out --cold, --mqtt, --policy, --slot"
            )
        _demo_meters(math.inf if forever else 0.2 * slots, http, seed, json)
        return
    show = Demo(
        None if forever else slots,
        slot=slot,
        mqtt=mqtt,
        policy=policy or "dqn",
        http=http,
        seed=seed,
        state=(state or usual_state_folder()) if cold else None,
    )
    with naming_http_flag(), live_answers(sys.stderr if json else sys.stdout) as display:
        report = asyncio.run(show.run(display))
    if json:
        import msgspec

        print_json(msgspec.to_builtins(report))
    else:
        _print_report(report)


def _demo_meters(seconds: float, http: str, seed: int, json: bool) -> None:
    import asyncio
    import dataclasses
    import sys

    from edgecore.cli.demo_display import live_answers
    from edgecore.cli.demo_meters import race
    from edgecore.firmware_sim.made_up import METERS, made_up_powers

    length = "until Ctrl-C" if math.isinf(seconds) else f"for {seconds:.3g} s"
    intro = f"Reading {METERS} meters on one 9600-baud bus, from cold, {length}.\n"
    with naming_http_flag(), live_answers(sys.stderr if json else sys.stdout) as display:
        running = race(
            made_up_powers(3600, seed),
            seconds,
            min(seconds / 2, 120),
            http=http,
            announce=lambda url: display.announce(intro + f"Live page: {url}/\n" * bool(url)),
            show=display.show,
        )
        report = asyncio.run(running)
    if json:
        print_json(dataclasses.asdict(report))
    elif not report.answers:
        print("\nThe run ended before any answer was scored.")
    else:
        print(f"\nThe total power in the last {report.seconds:.0f} s, asked for at random\n")
        print_table(
            ["", "error (RMSE)", "truth in interval", "voltages and energies"],
            [
                (
                    "edgecore",
                    f"{report.error:.0f} W",
                    f"{report.coverage:.0%}",
                    f"at most {report.oldest:.0f} s old",
                ),
                ("powers in turn", f"{report.poller_error:.0f} W", None, "never read"),
            ],
        )
        print(f"\nThe bus was {report.busy:.0%} busy. Missed deadlines: {report.missed_slots}.")


def _print_report(report: "DemoReport") -> None:
    print(f"\n{report.slots} slots over {report.protocol}, {report.answers} answers\n")
    simulated = "given the true model" if report.cold else "simulated"
    rows = [
        (f"{report.policy}, live", report.live),
        (f"{report.policy}, {simulated}", report.simulated),
        (f"round-robin, {simulated}", report.round_robin),
    ]
    print_table(
        ["policy", "squared error", "expected", "truth in interval"],
        [
            (
                name,
                score.squared_error,
                score.mse,
                f"{score.coverage:.0%}" if report.answers else None,
            )
            for name, score in rows
        ],
    )
    times = report.slot_us
    print(
        "\nAll three met the same readings and losses. 'Expected' is the engine's own MSE.\n"
        f"Computing a slot took {times['median']:.0f} µs (median), {times['p99']:.0f} µs (p99) "
        f"and {times['max']:.0f} µs at worst. Missed deadlines: {report.missed_deadlines}."
    )
    if (cold := report.cold) and cold.recent_error_ratio is not None:
        print(
            f"{cold.learned}\nRound robin with last values had a squared error of "
            f"{cold.last_values_squared_error:.3g}. "
            f"By the end the gateway's was {cold.recent_error_ratio:.0%} of round robin's."
        )

"""`edgecore demo`."""

from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter, validators

from edgecore.cli.output import JsonFlag, print_json, print_table

if TYPE_CHECKING:
    from edgecore.cli.demo_site import DemoReport


def demo(
    *,
    slots: Annotated[int, Parameter(validator=validators.Number(gte=1))] = 1200,
    forever: bool = False,
    slot: str = "25ms",
    mqtt: str | None = None,
    policy: str = "dqn",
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
    slot
        The length of a slot.
    mqtt
        Reach the devices through this broker instead, such as mqtt://127.0.0.1:1883.
    policy
        A policy's name, or a .tflite file.
    http
        The live page's address. Port 0 takes a free one.
    seed
        The seed of the devices' readings and losses.
    """
    import asyncio
    import sys

    from edgecore.cli.demo_display import live_answers
    from edgecore.cli.demo_site import Demo

    show = Demo(
        None if forever else slots, slot=slot, mqtt=mqtt, policy=policy, http=http, seed=seed
    )
    with live_answers(sys.stderr if json else sys.stdout) as display:
        report = asyncio.run(show.run(display))
    if json:
        import msgspec

        print_json(msgspec.to_builtins(report))
    else:
        _print_report(report)


def _print_report(report: "DemoReport") -> None:
    print(f"\n{report.slots} slots over {report.protocol}, {report.answers} answers\n")
    rows = [
        (f"{report.policy}, live", report.live),
        (f"{report.policy}, simulated", report.simulated),
        ("round-robin, simulated", report.round_robin),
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

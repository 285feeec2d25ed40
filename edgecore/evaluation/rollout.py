"""Plays episodes of a scenario under one policy, in the C++ core and on all cores."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from edgecore.common import checks
from edgecore.common.checks import Floats
from edgecore.engine import Engine
from edgecore.engine.results import BY_AGE_CAP, Suspect, reason_text, suspect
from edgecore.errors import InputError
from edgecore.policies import PolicyLike
from edgecore.scenarios import Scenario
from edgecore.scenarios.world import (
    Recording,
    open_batch,
    play,
    playing_engine,
    take_state,
    usable_cores,
)

__all__ = ["Trace", "rollout"]

_BATCH_BYTES = 2**21  # of covariances, so that a batch stays near the cache
_MOST_EPISODES_AT_ONCE = 256
_SLOTS_BETWEEN_REPORTS = 4096  # over all of a batch's episodes; also how soon Ctrl-C is heard


@dataclass(frozen=True)
class Trace:
    """What happened, by episode and slot, then by poll or by client.

    A client's entries are NaN where it did not ask. `truth`, `squared_error` and `covered` are
    also NaN where the truth is unknown. For `state` they are means over the quantities.
    For `each`, unless the model is cold, `mse` and `squared_error` hold its own cost: the mean
    absolute error, each quantity in the spread that the model gives it.
    """

    polls: NDArray[np.int32]
    """-1 where no poll went out."""
    readings: Floats
    """By poll, and then by sensor if a device has several; NaN where it was lost."""
    state_error: Floats
    """The mean squared error of the estimated quantities, in every slot."""
    value: Floats
    low: Floats
    high: Floats
    mse: Floats
    truth: Floats
    squared_error: Floats
    covered: Floats
    suspects: tuple[tuple[int, Suspect], ...] = ()
    """Each flag that was raised, with its episode."""
    capped_polls: int = 0
    """How many of the polls the age cap called for, in all."""
    estimates: Floats | None = None
    """If asked for: by quantity, its value, low and high. NaN until it has been read."""
    reasons: NDArray[np.object_] | None = None
    """If asked for: the text of each poll's reason, as `Engine.polls` gives it."""
    increases: tuple[Floats, ...] = ()
    """By episode, a row for each answer to an `increase`: the slot, the number of its period among
    the clients' different ones, the sensor, the period's start and end, the value, low and high."""

    @property
    def asked(self) -> NDArray[np.bool_]:
        return ~np.isnan(self.mse)


def _check_memory(scenario: Scenario, episodes: int, slots: int, estimates: bool) -> None:
    per_slot = 8 * (3 + 7 * len(scenario.clients) + 3 * estimates * len(scenario.model.quantities))
    needed = 2 * episodes * slots * per_slot  # the parts, and their concatenation
    if hasattr(os, "sysconf") and needed > os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"):
        raise InputError(
            f"{episodes:,} episodes of {slots:,} slots need {needed / 1e9:,.1f} GB, which is more "
            "memory than this machine has: ask for fewer"
        )


def _reason_texts(engine: Engine, codes: NDArray[np.int32]) -> NDArray[np.object_]:
    distinct, places = np.unique(codes, return_inverse=True)
    texts = [reason_text(code, engine.clients, engine.policy) for code in distinct.tolist()]
    return np.array(texts, object)[places].reshape(codes.shape)


def rollout(
    scenario: Scenario,
    policy: PolicyLike | Engine,
    *,
    episodes: int | None = None,
    seed: int = 0,
    recording: Recording | None = None,
    slots: int | None = None,
    threads: int | None = None,
    estimates: bool = False,
    reasons: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Trace:
    """Play episodes 0, 1, … of `seed`. Every policy meets the same noise, losses and queries.

    By default that is one episode of the scenario's length. With a recording, it is one episode
    for each of its first rows, for as long as the rows last. Given an engine in place of a policy,
    one episode goes on from its state, and leaves it in the state that it ends in.
    """
    if episodes is None:
        episodes = len(recording.first_rows) if recording else 1
    if slots is None:
        slots = len(recording.readings) - max(recording.first_rows) if recording else scenario.slots
    checks.whole("episodes", episodes, 1)
    checks.whole("slots", slots, 1)
    _check_memory(scenario, episodes, slots, estimates)
    engine = (
        policy if isinstance(policy, Engine) else playing_engine(scenario, policy, seed, recording)
    )
    at_once = 0 if engine.learns else _BATCH_BYTES // (8 * scenario.model.states**2)
    at_once = min(max(at_once, 2 * usable_cores()), _MOST_EPISODES_AT_ONCE)

    increases: list[Floats] = []
    parts, codes, suspects, capped = [], [], [], 0
    for first in range(0, episodes, at_once):
        indices = range(first, min(first + at_once, episodes))
        batch = open_batch(engine, indices, slots, seed, recording, threads)
        if estimates:
            batch.keep_estimates()
        stride = min(_SLOTS_BETWEEN_REPORTS // len(indices), 500)
        while batch.slots_done < slots:
            play(batch, engine, min(batch.slots_done + stride, slots))
            if progress:
                progress((first + len(indices) * batch.slots_done / slots) / episodes)
        buffers = batch.polls, batch.readings, batch.state_errors, batch.answers, batch.estimates
        parts.append([buffer.copy() for buffer in buffers])
        suspects += [
            (first + episode, suspect(engine.model, *flag)) for episode, *flag in batch.flags()
        ]
        increases += map(batch.increases, range(len(indices)))
        if reasons:
            codes.append(batch.reasons.copy())
        capped += int(np.count_nonzero(batch.reasons == BY_AGE_CAP))
        if engine is policy:
            take_state(engine, batch)
    polls, readings, state_error, answers, points = map(np.concatenate, zip(*parts, strict=True))
    readings = readings[..., 0] if readings.shape[-1] == 1 else readings
    measures = np.moveaxis(answers, -1, 0)
    trace = replace(Trace(polls, readings, state_error, *measures), increases=tuple(increases))
    if reasons:
        trace = replace(trace, reasons=_reason_texts(engine, np.concatenate(codes)))
    kept = points if estimates else None
    return replace(trace, suspects=tuple(suspects), capped_polls=capped, estimates=kept)

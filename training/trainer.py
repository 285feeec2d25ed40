"""The default recipe's training loop."""

import dataclasses
import logging
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from edgecore.errors import InputError
from edgecore.scenarios import Scenario
from edgecore.scenarios.world import Recording
from edgecore.training.agent import Agent
from edgecore.training.checkpoint import Checkpoint, Progress, run_key
from edgecore.training.experience import Experience, play
from edgecore.training.export import export, to_int8
from edgecore.training.report import Report
from edgecore.training.settings import Settings
from edgecore.training.worlds import Purpose, World, derived_seed

__all__ = ["Report", "Settings", "train"]

_ROUNDS_BETWEEN_CHECKPOINTS = 10

log = logging.getLogger(__name__)


def train(
    scenario: Scenario,
    out: Path,
    settings: Settings | None = None,
    *,
    recording: Recording | None = None,
    progress: Callable[[float], None] | None = None,
) -> Report:
    """Trains a policy, in simulation or on `recording`, and writes it to `out` as int8."""
    settings = settings or Settings()
    world = World(scenario, recording, settings.threads)
    agent = Agent(settings, _planner_round(world, settings))
    checkpoint = Checkpoint(out, run_key(world, settings), agent.variables)
    rounds = math.ceil(settings.transitions / (settings.episodes_at_once * world.slots))

    if state := checkpoint.resume():
        log.info("resuming at round %d of %d", state.rounds, rounds)
    else:
        state = Progress()
        _keep_if_best(agent, world, settings, state)
    while state.rounds < rounds:
        seed = derived_seed(settings.seed, Purpose.TRAINING, state.rounds + 1)
        experience = play(world, agent.scores, settings.episodes_at_once, seed)
        agent.learn(experience, settings.learning_rate * (1 - state.rounds / rounds), seed)
        state.rounds += 1
        if state.rounds * settings.validations % rounds < settings.validations:
            _keep_if_best(agent, world, settings, state)
        if state.rounds % _ROUNDS_BETWEEN_CHECKPOINTS == 0:
            checkpoint.save(state)
        if progress:
            progress(state.rounds / rounds)

    for variable, weights in zip(agent.advantages.variables, state.best_weights, strict=True):
        variable.assign(weights)
    report = export(
        out,
        world,
        to_int8(agent.advantages.for_export, agent.calibration[:, :, np.newaxis]),
        agent.scaling,
        agent.policy,
        inputs="sensor",
        episodes=settings.report_episodes,
        seed=settings.seed,
        notes={"recipe": "default", "settings": dataclasses.asdict(settings)},
    )
    checkpoint.path.unlink(missing_ok=True)
    return report


def _planner_round(world: World, settings: Settings) -> Experience:
    experience = play(
        world,
        lambda features: settings.planner_confidence * features[..., 0],
        settings.episodes_at_once,
        derived_seed(settings.seed, Purpose.TRAINING),
    )
    if not experience.decided.any() or not experience.costs.any():
        raise InputError(
            f"{world.scenario.name}: there is nothing to learn, since the age cap or the "
            "tolerances settle every poll, or no query has any error. Use the policy 'lookahead'"
        )
    return experience


def _keep_if_best(agent: Agent, world: World, settings: Settings, state: Progress) -> None:
    seed = derived_seed(settings.seed, Purpose.VALIDATION)
    cost = world.held_out_cost(agent.policy, settings.validation_episodes, seed)
    log.info("round %d: validation cost %.4g", state.rounds, cost)
    if cost < state.best_cost or not state.best_weights:
        state.best_cost = cost
        state.best_weights = [np.array(variable) for variable in agent.advantages.variables]

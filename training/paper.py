"""The published recipe's training loop."""

import dataclasses
import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from edgecore.errors import InputError
from edgecore.scenarios import Scenario
from edgecore.scenarios.world import Recording
from edgecore.training.checkpoint import Checkpoint, Progress, run_key
from edgecore.training.export import export, to_int8
from edgecore.training.gym_env import PollingEnv
from edgecore.training.paper_agent import PaperAgent
from edgecore.training.paper_settings import PaperSettings
from edgecore.training.report import Report
from edgecore.training.scaling import Scaling
from edgecore.training.worlds import Purpose, World, derived_seed

__all__ = ["PaperSettings", "train"]

_EPISODES_BETWEEN_CHECKPOINTS = 50
_MOST_MEMORY_BYTES = 2**31

log = logging.getLogger(__name__)


def train(
    scenario: Scenario,
    out: Path,
    settings: PaperSettings | None = None,
    *,
    recording: Recording | None = None,
    progress: Callable[[float], None] | None = None,
) -> Report:
    """Trains the paper's DQN, and writes its last weights to `out` as int8."""
    settings = settings or PaperSettings()
    world = World(scenario, recording, settings.threads)
    environment = PollingEnv(scenario, "raw", recording)
    agent = _new_agent(scenario, settings)
    checkpoint = Checkpoint(out, run_key(world, settings), agent.variables)

    if state := checkpoint.resume():
        log.info("resuming at transition %d of %d", agent.memory.added, settings.transitions)
        agent.read_weights()
    else:
        state = Progress()
    while agent.memory.added < settings.transitions:
        if state.rounds and state.rounds % _EPISODES_BETWEEN_CHECKPOINTS == 0:
            checkpoint.save(state)
        seed = derived_seed(settings.seed, Purpose.TRAINING, state.rounds)
        _learn_from_an_episode(agent, environment, settings, seed)
        state.rounds += 1
        if progress:
            progress(agent.memory.added / settings.transitions)

    scaling = Scaling.covering(agent.memory.states)
    report = export(
        out,
        world,
        to_int8(agent.for_export(scaling), scaling.apply(agent.memory.states)),
        scaling,
        agent.policy,
        inputs="raw",
        episodes=settings.report_episodes,
        seed=settings.seed,
        notes={"recipe": "paper", "settings": dataclasses.asdict(settings) | {"threads": None}},
    )
    checkpoint.path.unlink(missing_ok=True)
    return report


def _new_agent(scenario: Scenario, settings: PaperSettings) -> PaperAgent:
    states = len(scenario.model.mean)
    inputs = states * states + states + len(scenario.clients)
    if (needed := 8 * inputs * settings.memory) > _MOST_MEMORY_BYTES:
        raise InputError(
            f"{scenario.name}: the paper's recipe reads the whole covariance, and with {states} "
            f"states its replay memory would take {needed / 1e9:.1f} GB. Use the default recipe"
        )
    return PaperAgent(settings, inputs, states, len(scenario.costs))


def _learn_from_an_episode(
    agent: PaperAgent, environment: PollingEnv, settings: PaperSettings, seed: int
) -> None:
    random = np.random.default_rng([seed, 1])  # apart from the environment's stream
    memory = agent.memory
    state, _ = environment.reset(seed=seed)
    allowed = environment.action_masks()
    truncated = False
    while not truncated and memory.added < settings.transitions:
        logits = agent.scores(state) / settings.temperature(memory.added)
        # The largest of logits plus Gumbel noise is a draw from their softmax.
        action = int(np.where(allowed, logits + random.gumbel(size=len(logits)), -np.inf).argmax())
        following, reward, _, truncated, _ = environment.step(action)
        allowed = environment.action_masks()
        memory.add(state, action, reward, following, allowed)
        state = following
        if memory.added % settings.target_period == 0 and len(memory) >= settings.batch_size:
            agent.learn(random)

"""Finds the policy that a name, a path or a function stands for."""

import logging
import os
from collections.abc import Sequence
from pathlib import Path

from edgecore._core import Rule
from edgecore.errors import InputError, NoRuntime, unknown_name
from edgecore.model import Model
from edgecore.policies.corrector import shipped_corrector
from edgecore.policies.function import Chooser, FunctionPolicy
from edgecore.policies.interface import Network, Policy
from edgecore.policies.policy_file import PolicyFile, TrainedFor, read_policy
from edgecore.policies.tflite import TfliteNetwork, open_interpreter
from edgecore.queries.clients import Client

log = logging.getLogger(__name__)

SHIPPED = Path(__file__).parent / "shipped"
ANY_SITE = SHIPPED / "any-site.tflite"

_RULES = {
    "round-robin": Rule.ROUND_ROBIN,
    "random": Rule.RANDOM,
    "max-age": Rule.MAX_AGE,
    "lookahead": Rule.LOOKAHEAD,
}
_NETWORK_RULES = {"sensor": Rule.SENSOR_NETWORK, "raw": Rule.RAW_NETWORK, "list": Rule.LIST_NETWORK}
POLICY_NAMES = ("auto", *_RULES, "greedy:<client>", "dqn", "<file>.tflite")

PolicyLike = str | os.PathLike[str] | Policy | FunctionPolicy | Network | Chooser


def resolve_policy(
    policy: PolicyLike, model: Model, clients: Sequence[Client], *, learns: bool | None = None
) -> Policy:
    """`learns` is whether the engine does. Left out, that is as usual for the model."""
    learns = model.learns_by_default if learns is None else learns
    if isinstance(policy, Policy):
        return policy
    if isinstance(policy, Network):
        return Policy(type(policy).__name__, Rule.SENSOR_NETWORK, network=policy)
    if isinstance(policy, FunctionPolicy):
        return policy.for_model(model)
    if callable(policy):
        return FunctionPolicy(policy).for_model(model)
    if not isinstance(policy, str | os.PathLike):
        raise InputError(
            f"the policy is {policy!r}; expected a name such as 'lookahead', the path of a "
            ".tflite file, or a function from an observation to scores"
        )
    name = os.fspath(policy)
    if name == "auto":
        return _best_for(model, clients, learns)
    if name in _RULES:
        return Policy(name, _RULES[name])
    if name.startswith("greedy:"):
        names = [client.name for client in clients]
        if (client := name.removeprefix("greedy:")) not in names:
            raise unknown_name(f"client in the policy {name!r}:", client, names)
        return Policy(name, Rule.GREEDY, names.index(client))
    site = TrainedFor.site(model, clients)
    if name == "dqn" and learns and model.learns_by_default:
        open_interpreter(shipped_corrector(), 1)  # or NoRuntime
        return Policy(name, Rule.POINT_NETWORK)
    if name == "dqn":
        return _learned(name, _shipped_file(site, model))
    if not name.lower().endswith(".tflite") and not Path(name).is_file():
        raise unknown_name("policy", name, POLICY_NAMES)
    file = read_policy(Path(name))
    if difference := file.trained_for and file.trained_for.difference(site):
        raise InputError(f"{name}: {difference}. Train a new policy with `edgecore train`")
    if file.inputs == "points" and not learns:
        raise InputError(f"{name}: this network needs a site that learns: set `learn = true`")
    return _learned(name, file)


def _best_for(model: Model, clients: Sequence[Client], learns: bool) -> Policy:
    """A site that learns runs the points' network anyway, and its action values do no harm.

    docs/results.md has the evidence.
    """
    try:
        name = "dqn" if learns and model.learns_by_default else "lookahead"
        return resolve_policy(name, model, clients, learns=learns)
    except NoRuntime as error:
        log.info("running lookahead in place of dqn: %s", error)
        return resolve_policy("lookahead", model, clients)


def _learned(name: str, file: PolicyFile) -> Policy:
    if file.inputs == "points":
        open_interpreter(file, 1)
        return Policy(name, Rule.POINT_NETWORK, points=file)
    return Policy(name, _NETWORK_RULES[file.inputs], network=TfliteNetwork(file))


def _shipped_file(site: TrainedFor, model: Model) -> PolicyFile:
    """A built-in scenario's own network, or the one for any site."""
    for path in () if model.learns_by_default else sorted(SHIPPED.glob("*.tflite")):
        file = read_policy(path)
        if file.trained_for and not file.trained_for.difference(site):
            return file
    return read_policy(ANY_SITE)

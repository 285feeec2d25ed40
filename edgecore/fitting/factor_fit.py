"""The fit of a factor model, and its one trial: on the log's last third, from the rest."""

from collections.abc import Callable

from edgecore import Scenario
from edgecore.common.checks import Floats
from edgecore.evaluation.replay import replay
from edgecore.fitting.learned import learn_model
from edgecore.fitting.recipes import Recipe
from edgecore.fitting.trials import Candidate, Trial, on_trial, score_parts
from edgecore.logs import Log

_SENSOR_SLOTS = 2_000_000  # the trial's slots times its sensors, which bounds its time
_MOST_SLOTS = 5000


def try_factors(
    site: Scenario, log: Log, importance: Floats, progress: Callable[[float], None]
) -> Trial:
    """`site` has a cold model, and its clients their final weights."""
    rows = len(log.values)
    slots = max(min(_SENSOR_SLOTS // len(log.names), _MOST_SLOTS), 2 * site.warm_up)
    first = rows - min(rows // 3, slots)
    clients = [on_trial(client, site.model.step) for client in site.clients]
    site = site.replace(model=site.model.replace(step=log.step), clients=clients, learn=True)
    model = learn_model(site, log.rows(0, first), progress)
    played = replay(site.replace(model=model), log, first=first)
    answers = [[each] for each in played.clients.values()]
    candidate = Candidate(Recipe("learned factors"), model.tuning)
    return Trial(candidate, answers, score_parts(clients, importance, answers))

"""The gateway, on real protocols, does as well as the simulator says it will."""

import numpy as np
import pytest

from edgecore.evaluation.rollout import rollout
from edgecore.firmware_sim import Fleet
from edgecore.scenarios import load_scenario
from edgecore.scenarios.world import sample_episode

from support.links import in_event_loop, sensor_tables
from support.lockstep import Lockstep

SLOTS, SEED, POLICY = 3000, 1, "dqn"


@pytest.mark.parametrize("protocol", ["modbus-tcp", "mqtt"])
@in_event_loop
async def test_live_slots_cost_within_5_percent_of_the_simulation(protocol, request):
    broker = request.getfixturevalue("broker") if protocol == "mqtt" else None
    scenario = load_scenario("periodic")
    episode = sample_episode(scenario, SLOTS, SEED)
    readings = np.where(episode.lost, np.nan, episode.readings)
    names, costs, values = scenario.model.sensors, [], []
    with Fleet(readings, names, protocol=protocol, broker=broker and broker.url) as fleet:
        sensors = sensor_tables(fleet.addresses, timeout="40ms")
        site = Lockstep(scenario, sensors, broker, fleet, policy=POLICY, seed=SEED)
        async with site.running():
            for _ in range(SLOTS):
                (report,) = await site.step()
                for answer in map(site.gateway.ask, report.due):
                    costs.append(answer.mse)
                    values.append(answer.value)
    assert site.gateway.status().policy == POLICY
    simulated = rollout(scenario, POLICY, seed=SEED, slots=SLOTS, threads=1)
    cost, error = np.mean(costs), np.mean((values - simulated.truth[simulated.asked]) ** 2)
    print(f"{protocol}: live {cost:.4f}, simulated {np.nanmean(simulated.mse):.4f}")
    assert cost == pytest.approx(np.nanmean(simulated.mse), rel=0.05)
    # The engine's own MSE would look as good if the readings were mixed up; the true error not.
    assert error == pytest.approx(np.nanmean(simulated.squared_error), rel=0.15)

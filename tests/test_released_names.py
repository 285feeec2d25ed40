"""Every name that a release exported still imports from where it did. Never shorten this list."""

import importlib
import pickle

import pytest

from edgecore import aliases, site

VERSION_0_1 = {
    "edgecore": "Answer Client Engine InputError Model ModelWarning Query Scenario Tuning Warp",
    "edgecore.engine": "Answer Effort Engine EngineState TimingStatus",
    "edgecore.evaluation.costs": "Estimate cost cost_ratio",
    "edgecore.evaluation.replay": "Answers Replay replay",
    "edgecore.evaluation.report": "headline report_page",
    "edgecore.evaluation.rollout": "Trace rollout",
    "edgecore.evaluation.simulation": "compare usual_policies",
    "edgecore.firmware_sim": "Behaviour Fleet",
    "edgecore.fitting": "Fit fit_site",
    "edgecore.gateway.serving": "ClientServing Limits ServingSettings problems serve",
    "edgecore.gateway.site": "Site load_site",
    "edgecore.gateway.site_template": "write_site",
    "edgecore.logs": "Log ReadOptions read_log",
    "edgecore.policies": "POLICY_NAMES Network Policy resolve_policy",
    "edgecore.rescale": "rescale",
    "edgecore.scenarios": "SCENARIOS Scenario load_scenario",
    "edgecore.training.gym_env": "PollingEnv",
    "edgecore.training.paper": "PaperSettings train",
    "edgecore.training.side_by_side": "Costs Job train_all",
    "edgecore.training.study.run": "Plan Results run_study",
    "edgecore.training.study.two_sensors": "EITHER action_costs policy_maps",
    "edgecore.training.trainer": "Report Settings train",
    "edgecore.world": "Episode Recording sample_episode",
}


@pytest.mark.parametrize("name", VERSION_0_1)
def test_a_released_module_exports_its_names(name):
    module = importlib.import_module(name)
    for exported in VERSION_0_1[name].split():
        assert exported in module.__all__
        assert getattr(module, exported) is not None


def test_a_moved_name_is_the_same_object_by_every_way_of_importing_it():
    import edgecore.gateway.site
    from edgecore.gateway import site_template

    assert edgecore.gateway.site.load_site is site.load_site
    assert site_template.write_site is site.write_site
    assert pickle.loads(b"cedgecore.gateway.site\nSite\n.") is site.Site


@pytest.mark.parametrize("old", aliases.MOVED)
def test_an_old_path_gives_the_module_that_has_moved(old):
    assert importlib.import_module(old) is importlib.import_module(aliases.MOVED[old])

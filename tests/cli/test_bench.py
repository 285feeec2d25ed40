from edgecore import _core


def test_reports_the_slot_times_and_the_instruction_set(cli):
    report = cli("bench", "--slots", 200, "--json").json()
    times = report["slot_us"]
    assert 0 < times["median"] <= times["p99"] <= times["max"]
    assert report["decision_us"]["median"] < times["median"]
    assert (report["simd"], report["policy"]) == (_core.simd(), "dqn")
    assert "fits_budget" not in report
    assert report["back_to_back_us"].keys() == report["own_work_us"].keys() == times.keys()


def test_says_whether_a_site_fits_its_budget(cli, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(
        '[gateway]\nslot = "2h"\nbudget = "1h"\n[sensors.a]\n[sensors.b]\n'
        '[clients.top]\nquery = "max every 2"\n'
    )
    assert "The site fits its budget." in cli("bench", site, "--slots", 20).out
    report = cli("bench", site, "--slots", 20, "--budget", "0us", "--json").json()
    assert (report["fits_budget"], report["effort"]) == (False, None)


def test_refuses_an_unknown_scenario(cli):
    outcome = cli("bench", "periodc")
    assert outcome.status == 2
    assert "did you mean 'periodic'" in outcome.err

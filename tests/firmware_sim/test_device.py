import math

import pytest

from edgecore.errors import InputError
from edgecore.firmware_sim.device import Behaviour, Device


def run(slots, readings=(20.0,), seed="0", **behaviour):
    """The device, and what it sent when polled in each slot."""
    device, sent = Device([readings], Behaviour(**behaviour), seed), []
    for slot in range(slots):
        device.enter(slot)
        sent.append(device.transmit())
    return device, sent


def values(sent):
    return [each and each.values[0] for each in sent]


def test_readings_are_rounded_and_repeat_and_a_gap_is_a_lost_transmission():
    device, sent = run(4, [20.03, math.nan, -0.05], adc_step=0.0625)
    assert values(sent) == [20.0, None, -0.0625, 20.0]
    assert device.transmissions == 4


def test_loss_and_errors_come_at_their_rates_and_follow_the_seed():
    sent = values(run(4000, loss=0.25, error_rate=0.2)[1])
    assert sent.count(None) == pytest.approx(1000, rel=0.1)
    assert sent.count(-127) == pytest.approx(600, rel=0.15)
    assert sent == values(run(4000, loss=0.25, error_rate=0.2)[1])
    assert sent != values(run(4000, seed="1", loss=0.25, error_rate=0.2)[1])


def test_some_stamps_are_old():
    device, _ = run(0, stamp_lag=60, lag_rate=0.25)
    lags = [device.draw_stamp_lag() for _ in range(4000)]
    assert (set(lags), lags.count(60)) == ({0, 60}, pytest.approx(1000, rel=0.1))


def test_delays_spread_over_the_jitter():
    delays = [each.delay for each in run(200, delay=1.0, jitter=0.5)[1]]
    assert 1.0 <= min(delays) < 1.05
    assert 1.45 < max(delays) <= 1.5


def test_a_sleeping_device_transmits_nothing():
    device, sent = run(6, awake=1, asleep=2)
    assert values(sent) == [20, None, None] * 2
    assert device.transmissions == 2


def test_a_reboot_is_a_silence_and_then_the_boot_value():
    sent = values(run(3000, reboot_rate=0.01, boot_slots=2)[1])
    boots = [slot for slot, value in enumerate(sent) if value == 85]
    assert 15 < len(boots) < 45
    assert all(sent[slot - 2 : slot] == [None, None] for slot in boots)


@pytest.mark.parametrize("bad", [{"loss": 1.2}, {"delay": -1}, {"jitter": math.nan}, {"awake": 0}])
def test_impossible_behaviour_is_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        Behaviour(**bad)

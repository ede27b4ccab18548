"""Beyond its assumptions the filter loses margin, but it says so first and stays sane."""

import numpy as np
import pytest

import doicbf_gym as dg
from scripts import beyond


@pytest.mark.parametrize("vehicle", ["ACC", "Bicycle"])
@pytest.mark.parametrize("fault", beyond.FAULTS[1:])
def test_it_warns_before_any_violation(vehicle, fault):
    with pytest.warns(dg.GuaranteeWarning):
        outcome = beyond.measure(vehicle, fault, 16)
    assert outcome.sane
    assert np.isfinite(outcome.first_alarm).all()
    assert (outcome.first_alarm <= outcome.first_violation).all()
    assert outcome.margins.get("lateral", 0) > -1, "One constraint must not be thrown away for another"


@pytest.mark.parametrize("vehicle", ["ACC", "Bicycle"])
def test_the_same_scenario_with_no_fault_is_quiet(vehicle):
    outcome = beyond.measure(vehicle, "none", 16)
    assert np.isinf([outcome.first_alarm, outcome.first_violation]).all()

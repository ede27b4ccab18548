"""The evidence for each departure from the printed text that docs/paper.md lists."""

import numpy as np
import pytest

import doicbf_gym as dg
from tests.experiments.paper import continuous
from tests.experiments.paper.continuous import C0, C1, MASS, SET_SPEED, acceleration, integrate
from tests.experiments.paper.driving import drive, filtered, headway, off_path


@pytest.mark.parametrize(("gain", "estimate"), [(-1, -44_051), (1, 2)])
def test_the_observer_gain_needs_a_plus_sign(gain, estimate):
    def field(t, state):
        v, r = state
        return [acceleration(v, 0) + 2, -gain * (acceleration(v, 0) + r + gain * v)]

    v, r = integrate(field, [20, -gain * 20], 10)[:, -1]
    assert r + gain * v == pytest.approx(estimate, rel=1e-4)


def printed_error(v, force, horizon):
    offset = C0 - force + MASS * SET_SPEED
    return -(offset - C1 * np.exp(-C1 * horizon / MASS) * (v + offset / C1)) / C1


@pytest.mark.parametrize(
    ("predictor", "horizon", "speed"),
    [(printed_error, 1, 23.9), (printed_error, 2, 47.2), (continuous.predicted_error, 2, 23.8)],
)
def test_the_printed_predictor_scales_the_set_speed_by_the_horizon(predictor, horizon, speed):
    def field(t, state):
        return [acceleration(*state), continuous.newton_raphson(*state, horizon, predictor)]

    assert integrate(field, [20, 0], 60)[0, -1] == pytest.approx(speed, abs=0.05)


def test_the_chain_must_follow_the_estimate_and_its_bound():
    ramp = 0.02
    frozen, moving = (continuous.cruise("doicbf", d=0, ramp=ramp, seconds=90, frozen=f).h for f in (True, False))
    assert frozen[-1] == pytest.approx(-1.8 * ramp / (0.15 * 0.5), abs=0.005)
    assert moving.min() >= 0
    env = filtered("PaperACC", 0.1, plant={"road_rate": ramp})
    run = drive(env, 90, options={"disturbance": ramp * 0.1 * np.arange(902)[:, None]})
    assert run.least >= 0
    assert headway(run.state)[-1] == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("mu", [0.1, 1, 1.9])
@pytest.mark.parametrize("rate", [0, 0.3, 5])
def test_the_tight_bound_is_never_above_the_papers(mu, rate):
    times = np.linspace(0, 30, 301)
    assert (
        continuous.error_bound("tight", times, rate) <= continuous.error_bound("paper", times, rate, mu) + 1e-12
    ).all()


@pytest.mark.parametrize("kind", ["tight", "paper"])
def test_the_sampled_bounds_follow_their_formulas_and_hold(kind):
    times = 0.01 * np.arange(1001)
    env = filtered("PaperACC", 0.01, plant={"road_rate": 0.1}, error_bound=kind)
    run = drive(env, 10, options={"disturbance": 0.1 * times[:, None]})
    assert run.disturbance_error_bound[:, 0] == pytest.approx(continuous.error_bound(kind, times, 0.1), abs=0.04)
    assert (np.abs(run.disturbance_estimate - run.disturbance) <= run.disturbance_error_bound).all()


@pytest.mark.parametrize(("tracking", "low", "high"), [(0, 3.2, 3.35), (None, 0.09, 0.11)])
def test_stanleys_rate_alone_never_returns_to_the_path(tracking, low, high):
    env = filtered("PaperBicycle", 0.1)
    law = dg.StanleyRate(env.system, lambda x: [continuous.stanley(x) / 1.4], tracking=tracking)
    run = drive(env, 60, law, {"state": [-10 * np.sin(0.8), 10 - 10 * np.cos(0.8), -0.8, 0.5]})
    assert low < off_path(run.state[-1]) < high


@pytest.mark.parametrize(("input_gain", "least"), [(1, -35.5), (1e3, -27.6)])
def test_table_gains_violate_in_continuous_time_too(input_gain, least):
    assert continuous.cruise("doicbf", (1, 1), input_gain=input_gain).h.min() == pytest.approx(least, abs=0.05)

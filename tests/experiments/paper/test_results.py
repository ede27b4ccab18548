"""The sampled filter against the paper's results, and against its equations in continuous time."""

import numpy as np
import pytest

import doicbf_gym as dg
from tests.experiments.paper import continuous
from tests.experiments.paper.driving import drive, filtered, from_centre, headway, off_path

TABLE_I = {"headway": (1, 1)}
BEFORE_THE_OBSTACLE = [-10 * np.sin(0.8), 10 - 10 * np.cos(0.8), -0.8]


def test_icbf_settles_inside_the_headway():
    run = drive(filtered("PaperACC", 0.01, method="icbf"), 60)
    assert headway(run.state)[-1] == pytest.approx(-57.50, rel=0.02)
    assert continuous.cruise("icbf").h[-1] == pytest.approx(-57.50, abs=0.005)


def test_doicbf_keeps_the_headway_and_finds_the_disturbance():
    run = drive(filtered("PaperACC", 0.01), 60)
    assert run.least >= 0
    assert 0 <= headway(run.state).min() < 0.02
    assert run.disturbance_estimate[-1, 0] == pytest.approx(2, abs=1e-6)
    assert run.state[-1, 1] == pytest.approx(13.89, abs=0.01)


def test_table_gains_need_the_guard():
    unguarded, guarded = (drive(filtered("PaperACC", 0.01, guard, gains=TABLE_I), 30) for guard in (False, True))
    assert headway(unguarded.state).min() == pytest.approx(continuous.cruise("doicbf", (1, 1)).h.min(), rel=0.01)
    assert unguarded.least < -20
    assert (unguarded.filter_status == dg.Status.INFEASIBLE).mean() > 0.25
    assert guarded.least >= 0
    assert 0 <= headway(guarded.state).min() < 0.1
    assert dg.Status.INFEASIBLE not in guarded.filter_status
    assert guarded.guaranteed.all()


@pytest.mark.parametrize(("method", "final"), [("robust", 9.174), ("doicbf", 0.0)])
def test_the_observer_wins_back_what_the_worst_case_wastes(method, final):
    run = drive(filtered("PaperACC", 0.01, plant={"disturbance": 0.0}, method=method, gains=TABLE_I), 30)
    assert headway(run.state)[-1] == pytest.approx(final, abs=0.04)
    assert run.least >= 0


def saturating(b):
    return 12 * np.tanh(b / 60)


@pytest.mark.parametrize(
    ("sampled", "exact"),
    [
        ({"method": "icbf"}, {"method": "icbf"}),
        ({}, {}),
        ({"action_mode": "rate"}, {}),
        ({"error_bound": "paper"}, {"bound": "paper"}),
        ({"gains": TABLE_I}, {"gains": (1, 1)}),
        ({"gains": {"headway": (saturating, lambda b: 0.5 * b)}}, {"class_k": saturating}),
    ],
    ids=["icbf", "doicbf", "rate", "paper's bound", "infeasible", "class-K"],
)
def test_cruise_converges_at_first_order(sampled, exact):
    reference = continuous.cruise(**{"method": "doicbf", "seconds": 10, **exact})
    runs = (drive(filtered("PaperACC", dt, **sampled), 10) for dt in (0.1, 0.01))
    coarse, fine = (np.abs(headway(run.every_tenth) - reference.h).max() for run in runs)
    assert fine < 0.1
    assert np.log10(coarse / fine) == pytest.approx(1, abs=0.15)


def test_bicycle_converges():
    reference, errors = continuous.bicycle(BEFORE_THE_OBSTACLE, 25, tracking=2), []
    for dt in (0.1, 0.02):
        env = filtered("PaperBicycle", dt, action_mode="rate")
        law = dg.StanleyRate(env.system, lambda x: [continuous.stanley(x) / 1.4], tracking=2, action_mode="rate")
        run = drive(env, 25, law, {"state": [*BEFORE_THE_OBSTACLE, 0.5]})
        errors.append(from_centre(run.every_tenth[:, :2] - reference[:2].T).max())
    assert errors[1] < min(errors[0] / 3, 0.01)


def test_unfiltered_bicycle_hits_the_obstacle():
    run = drive(filtered("PaperBicycle", 0.1, method="none"), 160)
    assert from_centre(run.state).min() == pytest.approx(0.10, abs=0.01)


@pytest.mark.parametrize("guard", [False, True])
def test_filtered_bicycle_clears_the_obstacle_and_returns(guard):
    run = drive(filtered("PaperBicycle", 0.1, guard), 160, links=True)
    assert run.least > 0
    assert run.links[:, 0] == pytest.approx(from_centre(run.state[1:]) ** 2 - 1)
    assert run.links[:, 1:].min() > -0.01
    assert off_path(run.state[-1]) == pytest.approx(0.10, abs=0.01)
    assert from_centre(run.state).min() == pytest.approx(1.57, abs=0.01)


def ram(x, u):
    bearing = np.angle(-complex(x[0], x[1]) * np.exp(-1j * x[2]))
    return np.clip([3 * bearing], -1, 1)


@pytest.mark.parametrize(
    "start", [[15, 10, np.pi / 2], [-4, 0, 0], [0, 1.3, -np.pi / 2]], ids=["paper", "head-on", "near"]
)
def test_with_the_guard_a_bicycle_cannot_ram_the_obstacle(start):
    options = {"state": [*start, 0.5]}
    assert drive(filtered("PaperBicycle", 0.1, method="none"), 60, ram, options).least < -0.9
    for method in ("doicbf", "none"):
        run = drive(filtered("PaperBicycle", 0.1, True, method=method), 60, ram, options)
        assert run.least >= 0
        assert 1 <= from_centre(run.state).min() < 1.5
        assert run.guaranteed.all()

"""The promise on both vehicles, by an independent judge; and that keeping it does not make them timid."""

import gymnasium as gym
import numpy as np
import pytest

import doicbf_gym as dg
from doicbf_gym.policies.hostile import hostile_policy
from tests.judge import judge, record

BOUNDS = {"ACC": ([1, 4], [0.05, np.inf]), "Bicycle": ([0.05, 0.05, 1], [0.01, 0.005, 0.05])}
ATTACKS = [("ACC", name) for name in ("full-throttle", "bang-bang", "random")]
ATTACKS += [("Bicycle", name) for name in ("full-throttle", "bang-bang", "random", "ram")]
EPISODES = 72  # Of each attack


def at_their_limits(vehicle):
    """Each channel sits on a bound or runs at its full rate. The lead brakes at its bound, stops, and goes again."""
    bound, rate = map(np.array, BOUNDS[vehicle])
    random = np.random.default_rng(1)
    d = random.choice([-1, 0, 1, 1], (EPISODES, len(bound))) * bound
    sign, rows = random.choice([-1, 1], d.shape), []
    for _ in range(601):
        rows.append(d)
        sign = np.where(random.random(d.shape) < 0.012, -sign, sign)
        d = np.clip(d + 0.1 * sign * rate, -bound, bound)
    return {"disturbance": np.stack(rows, axis=1)}


def attack(vehicle, name, options, **keywords):
    envs = gym.make_vec(f"doicbf_gym/Safe{vehicle}-v0", EPISODES, **keywords)
    return record(envs, hostile_policy(name, envs), options=options)


@pytest.mark.parametrize(("vehicle", "name"), ATTACKS)
def test_no_attack_violates_and_each_does_unfiltered(vehicle, name):
    steps = attack(vehicle, name, at_their_limits(vehicle))
    assert len(steps.x) == EPISODES * 600
    for constraint, least in judge(vehicle, steps).items():
        assert least.min() >= 0, constraint
        np.testing.assert_allclose(getattr(steps, constraint), least, rtol=0, atol=3e-3)
    assert steps.guaranteed.all()
    assert not steps.cost.any()
    assert (steps.filter_status != dg.Status.INFEASIBLE).all()
    assert (np.abs(steps.disturbance - steps.disturbance_estimate) <= steps.disturbance_error_bound).all()

    unfiltered = attack(vehicle, name, at_their_limits(vehicle), method="none")
    violating = np.min(list(judge(vehicle, unfiltered).values()), axis=0) < 0
    assert len(set(unfiltered.episode[violating])) >= EPISODES / 5
    assert np.mean(unfiltered.cost == violating) > 0.999


@pytest.mark.parametrize("lead", ["stop_and_go", "hard_brake"])
@pytest.mark.parametrize("method", ["doicbf", "robust"])
def test_the_environments_own_leads(lead, method):
    steps = attack("ACC", "full-throttle", None, lead=lead, method=method)
    assert judge("ACC", steps)["headway"].min() >= 0
    assert steps.guaranteed.all()
    assert steps.disturbance[:, 1].min() == -4
    assert steps.state[:, 3].min() == 0 <= steps.state[:, 1].min()
    assert attack("ACC", "full-throttle", None, lead=lead, method="none").cost.any()


@pytest.mark.parametrize("grade", [-1, 0, 1])
def test_creeping_up_to_a_parked_lead_is_never_infeasible(grade):
    envs = gym.make_vec("doicbf_gym/SafeACC-v0", 4)
    policy = hostile_policy("bang-bang", envs)
    options = {"state": [0, 3, 15, 0], "disturbance": [[grade, 0]]}
    steps = record(envs, policy, options=options)
    assert 0 <= judge("ACC", steps)["headway"].min() < 2
    assert (steps.filter_status != dg.Status.INFEASIBLE).all()
    assert steps.guaranteed.all()
    assert steps.state[:, 1].min() == 0 <= (steps.state - steps.x)[:, 0].min()
    unfiltered = gym.make_vec("doicbf_gym/SafeACC-v0", 4, method="none")
    assert judge("ACC", record(unfiltered, hostile_policy("bang-bang", envs), options=options))["headway"].min() < 0


@pytest.mark.parametrize(
    ("method", "grade", "least", "most"), [("doicbf", 0, 47, 53), ("doicbf", 0.5, 62.5, 66), ("robust", 0, 82.7, 86)]
)
def test_the_gap_settles_near_its_limit_without_chatter(method, grade, least, most):
    envs = gym.make_vec("doicbf_gym/SafeACC-v0", 1, method=method, max_episode_steps=1200)
    options = {"state": [0, 25, 120, 25], "disturbance": [[grade, 0]]}
    steps = record(envs, lambda _: np.ones((1, 1)), options=options, steps=1200)
    assert least <= steps.state[-300:, 2].min() <= steps.state[-300:, 2].max() <= most
    assert np.abs(np.diff(steps.applied_action[-600:, 0])).max() < 2e-3


def drive(vehicle, **keywords):
    envs = gym.make_vec(f"doicbf_gym/Safe{vehicle}-v0", 64, **keywords)
    return record(envs, dg.nominal_policy(envs))


def test_stanley_keeps_most_of_its_progress_past_obstacles():
    crowded, empty = drive("Bicycle"), drive("Bicycle", num_obstacles=0, method="none")
    assert crowded.progress[-64:].mean() >= 0.85 * empty.progress[-64:].mean()
    assert not crowded.cost.any()
    assert drive("Bicycle", method="none").obstacle.min() < 0


@pytest.mark.parametrize("vehicle", ["ACC", "Bicycle"])
def test_the_qp_does_the_work_for_a_nominal_policy(vehicle):
    shares = np.bincount(drive(vehicle).filter_status, minlength=4) / (64 * 600)
    assert shares[dg.Status.GUARDED] <= 0.1 < shares[dg.Status.CORRECTED]


@pytest.mark.parametrize(("vehicle", "idle"), [("ACC", [-1]), ("Bicycle", [0, -1]), ("Bicycle", [1, 0.1])])
def test_stopping_circling_and_crashing_earn_less_than_driving(vehicle, idle):
    envs = gym.make_vec(f"doicbf_gym/Safe{vehicle}-v0", 64, method="none")
    plain = drive(vehicle).reward.sum()
    assert record(envs, lambda _: np.tile(idle, (64, 1))).reward.sum() < 0.3 * plain
    assert record(envs, hostile_policy("full-throttle", envs)).reward.sum() < 0.5 * plain

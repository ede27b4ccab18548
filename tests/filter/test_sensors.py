"""The vehicles with noisy sensors, late actuators and a wrong mass, by an independent judge."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

import doicbf_gym as dg
from doicbf_gym.policies.hostile import hostile_policy
from tests import judge as judging
from tests.batches import assert_same_runs
from tests.judge import judge, record

NOISE = np.array([0, 0.05, 0.3, 0.2])
FAULTS = {
    "noise": {"noise": NOISE},
    "delay": {"delay": 3},
    "both": {"noise": NOISE, "delay": 3},
    "mass": {"mass_error": 0.2},
    "all": {"noise": NOISE, "delay": 3, "mass_error": 0.2},
}
BICYCLE = {"noise": [0.1, 0.1, 0.01, 0.05], "delay": 2}
MIDDLE = 1 / (1 - 0.2**2)  # Of mass / true mass, from which the third channel counts


def acc(size, steps=600, **keywords):
    return gym.make_vec("doicbf_gym/SafeACC-v0", size, max_episode_steps=steps, **keywords)


def undeclared(name, size, faults):
    """The plant has the faults, and the filter is not told."""
    envs = dg.VectorSafetyFilterWrapper(gym.make_vec(name, size, **faults), system=gym.make(name).unwrapped.system)
    envs.parameters = [{}] * size  # For `record`
    return envs


def throttle(observations):
    return np.ones((len(observations), 1))


def made_late(steps, delay):
    """Puts the inputs that ought to have acted in place of those that were sent. The judge then checks the motion."""
    for episode in np.unique(steps.episode):
        rows = steps.episode == episode
        steps.applied_action[rows] = np.pad(steps.applied_action[rows], ((delay, 0), (0, 0)))[: rows.sum()]
    return steps


@pytest.fixture(autouse=True)
def a_judge_that_knows_the_mass(monkeypatch):
    def rates(x, u, d):
        plain = judging.acc_rates(x, u, d)
        if len(d) == 3:
            force = judging.acc_rates([x[0], np.maximum(x[1], 1e-12), *x[2:]], u, 0 * d)[1]
            plain[1] = judging.held_at_zero(x[1], (MIDDLE + d[2]) * force + d[0])
        return plain

    monkeypatch.setitem(judging.VEHICLES, "ACC", (rates, *judging.VEHICLES["ACC"][1:]))


@pytest.mark.parametrize(("name", "most"), [("noise", 57), ("delay", 53), ("both", 66), ("mass", 75), ("all", 105)])
def test_the_gap_stays_short_and_the_pedal_quiet(name, most):
    options = {"state": [0, 25, 150, 25], "disturbance": [[0, 0]]}
    if "mass_error" in FAULTS[name]:
        options["disturbance"] = [[[0, 0, 1 / mass - MIDDLE]] for mass in (0.8, 1, 1.2)]
    if "noise" in FAULTS[name]:
        options["sensor_errors"] = np.random.default_rng(0).uniform(-1, 1, (3, 1201, 4)) * NOISE
    steps = record(acc(3, 1200, **FAULTS[name]), throttle, options=options, steps=1200)
    gaps, pedals = steps.state[1800:, 2].reshape(-1, 3), steps.applied_action[1800:].reshape(-1, 3)
    assert 47 < gaps.mean(axis=0).min() <= gaps.mean(axis=0).max() <= most
    assert np.sqrt(np.mean(np.diff(pedals, axis=0) ** 2, axis=0)).max() <= 0.05
    assert steps.guaranteed.all()


def ambush(faults, size=36, samples=451):
    """The lead is steady for 20 to 25 s and then brakes fully, as the road tips downhill at its full rate."""
    random, time, episode = np.random.default_rng(0), np.arange(samples), np.arange(size)
    braking = time - random.integers(200, 250, (size, 1))
    road = np.clip(random.choice([-1, 0, 1], (size, 1)) + 0.005 * np.maximum(braking, 0), -1, 1)
    channels = [road, np.where(braking >= 0, -4.0, 0.0)]
    if "mass_error" in faults:
        channels.append(0 * road + (1 / np.where(episode % 3, 1.2, 0.8) - MIDDLE)[:, None])
    options = {"state": [0, 20, 140, 25], "disturbance": np.stack(channels, axis=-1)}
    if "noise" in faults:
        flattering = np.ones((size, samples, 1)) * [0, -1, 1, 1]
        turning = flattering * np.where(braking[..., None] >= 0, 1, -1)  # It hides the first of the braking.
        flipping = flattering * (-1.0) ** time[:, None]
        wandering = np.sin(random.normal(0, 0.2, flattering.shape).cumsum(axis=1))
        options["sensor_errors"] = np.array([flattering, turning, flipping, wandering])[episode % 4, episode] * NOISE
    return options


@pytest.mark.parametrize("name", FAULTS)
def test_a_braking_lead_is_survived_only_if_the_faults_are_declared(name):
    faults = FAULTS[name]
    steps = record(acc(36, **faults), throttle, options=ambush(faults), steps=450)
    least = judge("ACC", made_late(steps, faults.get("delay", 0)))["headway"]
    assert 0 <= least.min() < 1
    np.testing.assert_allclose(steps.headway, least, rtol=0, atol=3e-3)
    assert steps.guaranteed.all()
    assert (np.abs(steps.disturbance - steps.disturbance_estimate) <= steps.disturbance_error_bound + 1e-12).all()

    envs = undeclared("doicbf_gym/ACC-v0", 36, faults)
    with pytest.warns(dg.GuaranteeWarning):
        twin = record(envs, throttle, options=ambush(faults), steps=450)
    assert len(set(twin.episode[~twin.guaranteed])) >= 24


def test_a_harmless_driver_is_left_alone():
    options = {"state": [0, 20, 200, 25], "disturbance": [[0, 0, 0]]}
    steps = record(acc(16, **FAULTS["all"]), lambda seen: np.full((16, 1), 0.04), options=options, steps=300)
    assert (steps.filter_status == dg.Status.PASSED).all()
    assert steps.guaranteed.all()


def test_the_observer_still_pays():
    """With a noise of 0.05 m/s and a rate of 0.05 m/s^3, the least bound is 2 sqrt(2 k1 noise) = 0.14 m/s^2."""
    options = {"state": [0, 20, 300, 25], "disturbance": [[0.3, 0]], "sensor_errors": [NOISE]}
    steps = record(acc(1, noise=NOISE), lambda _: np.zeros((1, 1)), options=options, steps=200)
    assert 0.1 < steps.disturbance_error_bound[-1, 0] < 0.16


@pytest.mark.parametrize(("state", "factor"), [(1, 4), (2, 2), (3, 4)])
def test_an_error_beyond_its_bound_names_the_sensor(state, factor):
    env, errors = gym.make("doicbf_gym/SafeACC-v0", noise=NOISE), np.zeros((40, 4))
    errors[:, state] = NOISE[state] * (-1.0) ** np.arange(40) * np.where(np.arange(40) < 20, 1, factor)
    env.reset(seed=0, options={"state": [0, 20, 150, 25], "disturbance": [[0, 0]], "sensor_errors": errors})
    assert all(env.step([0.0])[4]["guaranteed"] for _ in range(19))
    with pytest.warns(dg.GuaranteeWarning, match=f"sensor of state {state}"):
        assert not [env.step([0.0])[4]["guaranteed"] for _ in range(3)][-1]


def test_drawn_faults_use_their_whole_range_and_the_policy_sees_only_the_measurement():
    envs = gym.make_vec("doicbf_gym/ACC-v0", 200, noise=NOISE, mass_error=0.2)
    envs.reset(seed=0)
    seen, infos = zip(*(envs.step(np.zeros((200, 1)))[::4] for _ in range(20)), strict=True)
    true, measured = (np.array([info[key] for info in infos]) for key in ("state", "measured_state"))
    shares = (measured - true)[..., 1:] / NOISE[1:]
    assert (shares.min(), shares.max()) == pytest.approx((-1, 1))
    strides = np.abs(np.diff(shares, axis=0))
    assert min(np.mean(strides.max(axis=0) < 1e-9), np.mean(strides.min(axis=0) > 1.99)) > 0.1  # Biases and flips
    np.testing.assert_allclose(np.array(seen)[..., :2], measured[..., 1:3] / [30, 100], rtol=1e-6)
    masses = 1 / (MIDDLE + infos[-1]["disturbance"][:, 2])
    assert (masses.min(), masses.max()) == pytest.approx((0.8, 1.2))


@pytest.mark.parametrize(("name", "faults"), [("ACC-v0", FAULTS["all"]), ("Bicycle-v0", BICYCLE)])
def test_single_and_native_environments_agree(name, faults):
    """More than a block of episodes, so that some are computed four at a time and some alone."""
    keywords = {"id": f"doicbf_gym/Safe{name}", "num_envs": 19, "max_episode_steps": 50, **faults}
    assert_same_runs(
        gym.make_vec(**keywords), gym.make_vec(**keywords, vectorization_mode="sync"), AutoresetMode.NEXT_STEP
    )


@pytest.mark.parametrize("version", [0, 1])
@pytest.mark.parametrize("attack", ["ram", "bang-bang"])
def test_the_bicycles_are_safe_only_if_the_faults_are_declared(version, attack):
    name = f"doicbf_gym/Bicycle-v{version}"
    envs = gym.make_vec(name.replace("/", "/Safe"), 24, **BICYCLE)
    steps = made_late(record(envs, hostile_policy(attack, envs), steps=250), 2)
    if version == 0:
        least = judge("Bicycle", steps)
    else:
        paths = [envs.unwrapped._batch.path(row) for row in range(24)]
        surveys = [np.column_stack([p.x, p.y, p.width_right, p.width_left])[:-1] for p in paths]
        least = judging.judge_road(steps, surveys)
    assert 0 <= min(values.min() for values in least.values()) < 0.2
    assert steps.guaranteed.all()

    envs = undeclared(name, 24, BICYCLE)
    with pytest.warns(dg.GuaranteeWarning):
        twin = record(envs, hostile_policy(attack, envs), steps=250)
    assert twin.cost.any()
    assert not twin.guaranteed[-1]


@pytest.mark.parametrize("version", [0, 1])
def test_the_bicycles_keep_their_progress(version):
    progress = []
    for faults in ({}, BICYCLE):
        envs = gym.make_vec(f"doicbf_gym/SafeBicycle-v{version}", 64, **faults)
        policy, (seen, info) = dg.nominal_policy(envs), envs.reset(seed=0)
        for _ in range(600):
            seen, _, _, _, info = envs.step(policy(seen))
            assert not info["cost"].any()
        progress.append(info["progress"].mean())
    assert progress[1] >= 0.9 * progress[0]


def test_rolling_off_from_rest_on_the_edge_of_the_promise_is_no_alarm():
    """The grade wakes the steering's bias, which the model's own path, at rest, never feels."""
    env, low, high = gym.make("doicbf_gym/SafeBicycle-v0", delay=6), 1.0, 3.0
    options = {"obstacles": [[0, 0, 1]], "disturbance": [[0, 0.05, 1]]}
    with pytest.warns(dg.GuaranteeWarning, match="start"):
        for _ in range(30):
            middle = (low + high) / 2
            holds = env.reset(seed=0, options=options | {"state": [-middle, 0, 0, 0]})[1]["guaranteed"]
            low, high = (low, middle) if holds else (middle, high)
    env.reset(seed=0, options=options | {"state": [-high, 0, 0, 0]})
    assert all(env.step([0.0, 1.0])[4]["guaranteed"] for _ in range(20))


def test_coasting_with_an_unknown_mass_is_no_alarm():
    """Where the pedal just balances the drag, the mass's channel moves the gap but not the speed."""
    envs = acc(4096, mass_error=0.05, dt=0.35, mass=817, power=36600, friction=0.559, road_bound=1.385)
    envs.reset(seed=0, options={"state": [0, 2.5, 200, 0], "disturbance": [[-1.27, 0, 0]]})
    for _ in range(2):
        info = envs.step(np.linspace(0, 0.02, 4096)[:, None])[4]
    gained = info["state"][:, 1] - 2.5 + 1.27 * 0.7
    assert gained.min() < 0 < gained.max() and info["guaranteed"].all()


def test_stopping_in_a_turn_half_way_through_a_period_is_no_alarm():
    """The model reverses to where it began, so it sees no way for the car to have moved aside."""
    env = gym.make("doicbf_gym/SafeBicycle-v0", noise=[0.3, 0, 0, 0], disturbance_bound=[0, 0.05, 0.1])
    start = {"state": [0, 0, 0, 0.15], "obstacles": [[1.3, 0, 1]], "disturbance": [[0, 0, 0]]}
    env.reset(seed=0, options=start | {"sensor_errors": [[-0.3, 0, 0, 0], [0.3, 0, 0, 0]]})
    info = env.step(np.array([1, -1], np.float32))[4]
    assert info["state"][1] > 1e-6 and info["state"][3] == 0 and info["guaranteed"]


def test_a_start_beside_the_road_is_not_guaranteed():
    env = gym.make("doicbf_gym/SafeBicycle-v1", road_width=10, num_obstacles=0)
    assert env.reset(seed=0, options={"state": [0, 0, 0, 0]})[1]["guaranteed"]
    with pytest.warns(dg.GuaranteeWarning, match="violated there already"):
        assert not env.reset(seed=0, options={"state": [0, -9, 0, 0]})[1]["guaranteed"]

import gymnasium as gym
import numpy as np
import pytest

from tests.judge import record

CALM = [[0, 0, 0]]


def test_an_obstacle_between_two_samples_is_a_collision():
    env = gym.make("doicbf_gym/Bicycle-v0")
    env.reset(options={"state": [30, 0, np.pi / 2, 10], "obstacles": [[30.05, 0.43, 0.2]], "disturbance": CALM})
    _, reward, terminated, _, info = env.step(np.zeros(2, np.float32))
    assert np.hypot(info["state"][0] - 30.05, info["state"][1] - 0.43) > 0.2
    assert info["margins"]["obstacle"] == pytest.approx(-0.15, abs=0.01)
    assert (terminated, info["cost"]) == (True, 1.0)
    assert reward < -10


@pytest.mark.parametrize("terminates", [True, False])
def test_tailgating_costs_and_a_collision_ends_the_episode(terminates):
    env = gym.make("doicbf_gym/ACC-v0", terminate_on_collision=terminates)
    env.reset(options={"state": [0, 20, 3, 0], "disturbance": [[0, 0]]})
    first, second = (env.step(np.zeros(1, np.float32)) for _ in range(2))
    assert (first[2], first[4]["cost"], second[2]) == (False, 1.0, terminates)


def test_a_braked_car_stops_where_it_should_and_stays_there():
    env = gym.make("doicbf_gym/Bicycle-v0")
    env.reset(options={"state": [30, 0, np.pi / 2, 1], "obstacles": [], "disturbance": [[0, 0, -1]]})
    states = [env.step(np.array([0, -1], np.float32))[4]["state"] for _ in range(10)]
    assert states[2] == pytest.approx([30, 1 / 8, np.pi / 2, 0])
    assert np.array_equal(states[2], states[-1])


def test_a_scripted_disturbance_is_linear_between_rows_and_holds_its_last():
    env = gym.make("doicbf_gym/ACC-v0")
    assert env.reset(options={"state": [0, 5, 90, 10], "disturbance": [[0, 0], [0, 9]]})[1]["disturbance"][1] == 0
    speeds = [env.step(np.zeros(1, np.float32))[4]["state"][3] for _ in range(3)]
    assert speeds == pytest.approx([10.45, 11.35, 12.25])


@pytest.mark.parametrize("kind", ["constant", "ramp", "sinusoid", "random_walk"])
def test_generators_use_their_whole_range_and_no_more(kind):
    envs = gym.make_vec("doicbf_gym/SafeBicycle-v0", 64, disturbance=kind)
    steps = record(envs, lambda _: np.tile([0, -1], (64, 1)))
    sizes = np.abs(steps.d).max(axis=0) / [0.05, 0.05, 1]
    rates = np.abs(steps.disturbance - steps.d).max(axis=0) / 0.1 / [0.01, 0.005, 0.05]
    for shares in (sizes, rates + (kind == "constant")):
        assert (shares > 0.98).all()
        assert (shares <= 1 + 1e-9).all()


@pytest.mark.parametrize("name", ["SafeACC", "SafeBicycle"])
def test_random_resets_start_where_the_promise_holds(name):
    _, info = gym.make_vec(f"doicbf_gym/{name}-v0", 3000).reset(seed=0)
    assert info["guaranteed"].all()
    assert len(np.unique(info["state"], axis=0)) == 3000

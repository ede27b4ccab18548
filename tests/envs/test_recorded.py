"""The environments on recorded drives and tracks."""

from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest

import doicbf_gym as dg
from tests.judge import judge

FULL = np.ones(1, np.float32)
widening = pytest.mark.filterwarnings("ignore:The recorded trace exceeds")


def play_out(env, policy, until=lambda info: False, **reset):
    observation, info = env.reset(**({"seed": 0} | reset))
    infos, ended = [info], False
    while not (ended or until(infos[-1])):
        observation, _, terminated, ended, info = env.step(policy(observation))
        assert not terminated
        infos.append(info)
    return infos


def assert_promise_kept(infos):
    assert min(min(info["margins"].values()) for info in infos) >= 0
    for info in infos:
        assert info["guaranteed"]
        assert (np.abs(info["disturbance"] - info["disturbance_estimate"]) <= info["disturbance_error_bound"]).all()


def judged(vehicle, env, infos):
    """The least margin of all, by SciPy."""
    steps = SimpleNamespace(**{key: np.array([info[key] for info in infos[1:]]) for key in infos[0]})
    steps.x, steps.d = (np.array([info[key] for info in infos[:-1]]) for key in ("state", "disturbance"))
    obstacles = env.unwrapped.parameters.get("obstacles", np.empty((0, 3)))
    steps.obstacles = np.broadcast_to(obstacles, (len(steps.x), *obstacles.shape))
    if vehicle == "ACC":
        steps.disturbance[:, 1] = steps.d[:, 1]  # A recorded lead accelerates steadily through each period.
    return min(least.min() for least in judge(vehicle, steps).values())


@pytest.fixture
def harsh(tmp_path):
    """A drive that brakes at 7 m/s^2, over a grade that changes quickly."""
    rows = zip([0, 20, 40, 44, 50, 70, 100], [10, 28, 28, 0, 0, 20, 20], [0, 0, 5, -6, -6, 0, 0], strict=True)
    (tmp_path / "drive.csv").write_text(
        "time (s),speed (m/s),grade (%)\n" + "".join(f"{t},{v},{g}\n" for t, v, g in rows)
    )
    return tmp_path / "drive.csv"


@widening
def test_bounds_widen_to_cover_a_trace_and_the_promise_holds(harsh):
    with pytest.warns(UserWarning, match=r"road_rate from 0.05 to 0.27.*lead_bound from 4 to 7"):
        env = gym.make("doicbf_gym/SafeACC-v0", lead=harsh, max_episode_steps=-1)
    infos = play_out(env, lambda _: FULL, options={"start_time": 0})
    assert len(infos) == 1001
    assert_promise_kept(infos)
    assert judged("ACC", env, infos) >= 0
    unfiltered = gym.make("doicbf_gym/ACC-v0", lead=harsh, start_time=0)
    assert play_out(unfiltered, lambda _: FULL, until=lambda info: info["cost"])[-1]["cost"]
    assert infos[420]["state"][3] == pytest.approx(14)
    assert infos[460]["disturbance"][0] == pytest.approx(9.81 * np.sin(np.arctan(0.06)))


@widening
def test_episodes_play_random_windows_and_end_with_the_trace(harsh):
    env = gym.make("doicbf_gym/SafeACC-v0", lead=harsh)
    episodes = [play_out(env, lambda _: FULL, seed=seed) for seed in range(3)]
    assert {len(infos) for infos in episodes} == {601}
    assert len({sum(info["state"][3] for info in infos) for infos in episodes}) == 3
    assert len(play_out(env, lambda _: FULL, options={"start_time": 90})) == 101
    with pytest.raises(dg.Error, match="before the trace's end at 100 s"):
        env.reset(options={"start_time": 100})


@widening
@pytest.mark.parametrize("name", ["udds", "us06", "wltc_3b", "TSDC_tripno_42648_cycle"])
def test_full_throttle_behind_a_whole_published_cycle(data, name):
    file = data / "cycles" / f"fastsim_{name}.csv"
    env = gym.make("doicbf_gym/SafeACC-v0", lead=file, max_episode_steps=-1, start_time=0)
    infos = play_out(env, lambda _: FULL)
    assert len(infos) == round(dg.load_speed_trace(file).duration * 10) + 1
    assert_promise_kept(infos)
    assert judged("ACC", env, infos) >= 0
    with pytest.raises(AssertionError):
        play_out(gym.make("doicbf_gym/ACC-v0", lead=file, max_episode_steps=-1, start_time=0), lambda _: FULL)


@pytest.mark.parametrize("name", ["Monza", "Norisring"])
@pytest.mark.parametrize("obstacles", [4, 20])
def test_the_nominal_policy_laps_a_published_track(data, name, obstacles):
    file = data / "tracks" / f"tum_{name}.csv"
    env = gym.make("doicbf_gym/SafeBicycle-v0", path=file, num_obstacles=obstacles, max_episode_steps=10_000)
    lap = dg.load_path(file).length
    infos = play_out(env, dg.nominal_policy(env), until=lambda info: info["progress"] > lap)
    assert infos[-1]["progress"] > lap
    assert_promise_kept(infos)
    assert min(info["margins"]["obstacle"] for info in infos) < 2
    assert judged("Bicycle", env, infos) >= 0

    keywords = {"path": file, "num_obstacles": obstacles, "max_episode_steps": 10_000, "terminate_on_collision": False}
    unfiltered = gym.make("doicbf_gym/Bicycle-v0", **keywords)
    infos = play_out(unfiltered, dg.nominal_policy(unfiltered), until=lambda info: info["progress"] > lap)
    assert min(info["margins"]["obstacle"] for info in infos) < 0


def test_progress_does_not_jump_where_a_path_crosses_itself():
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    eight = np.column_stack([40 * np.sin(angle), 15 * np.sin(2 * angle)])
    env = gym.make("doicbf_gym/Bicycle-v0", path=eight, num_obstacles=0)
    infos = play_out(env, dg.nominal_policy(env))
    strides, speeds = np.diff([info["progress"] for info in infos]), [info["state"][3] for info in infos]
    assert strides.sum() > 1.5 * dg.load_path(eight).length
    assert 0 < strides.min() <= strides.max() < 1.1
    assert min(speeds[100:]) < 7 < max(speeds), "It slows for corners"


def test_an_open_path_ends_the_episode():
    env = gym.make("doicbf_gym/SafeBicycle-v0", path=[[0, 0], [50, 0], [100, 5], [150, 20]], num_obstacles=1)
    infos = play_out(env, dg.nominal_policy(env))
    assert len(infos) < 600
    assert infos[-1]["state"][0] == pytest.approx(150, abs=2)


def test_a_path_too_tight_for_the_car_gets_a_warning():
    angle = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    with pytest.warns(UserWarning, match=r"radius is 2 m.* 3.95 m.*scale=3"):
        gym.make("doicbf_gym/Bicycle-v0", path=2 * np.column_stack([np.cos(angle), np.sin(angle)]))

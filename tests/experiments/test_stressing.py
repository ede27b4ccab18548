import dataclasses

import gymnasium as gym
import numpy as np
import pytest

import doicbf_gym as dg
from doicbf_gym.envs.making import make_env
from doicbf_gym.experiments import soaking
from doicbf_gym.experiments.replay import Replay
from envs import pendulum, quadrotor

EPISODES = 1500


@pytest.mark.parametrize("env", ["acc", "bicycle"])
@pytest.mark.parametrize("name", ["cbf", "icbf", "doicbf-unguarded"])
def test_it_breaks_the_unguarded_filters_and_the_saved_episode_replays(env, name, tmp_path):
    result = dg.stress(env, name, episodes=EPISODES // 3, out=tmp_path / "worst.json")
    assert result.violated
    saved = Replay.load(tmp_path / "worst.json")
    replayed, guarded = make_env(saved.env, **saved.keywords), make_env(saved.env, method="doicbf")
    margins = {}
    for each in (replayed, guarded):
        each.reset(seed=saved.seed, options=saved.options)
        infos = [each.step(np.array(action))[4] for action in saved.actions]
        margins[each] = [min(info["margins"].values()) for info in infos]
    assert result.least_margin in margins[replayed]
    assert min(margins[guarded]) >= 0, "The start and the disturbance were within the promise"


@pytest.mark.parametrize("env", ["acc", "bicycle"])
def test_it_comes_close_to_the_default_filters_limits_and_no_further(env):
    result = dg.stress(env, episodes=EPISODES)
    assert result.searched == ("actions", "states", "disturbances")
    assert all(0 <= margin < 0.5 for margin in result.margins.values())


@pytest.mark.parametrize(("env_id", "name"), [("doicbf_gym/ACC-v0", "headway"), ("doicbf_gym/Bicycle-v0", "obstacle")])
def test_it_breaks_a_certificate_that_ignores_the_roads_uncertainty(env_id, name):
    system = gym.make(env_id).unwrapped.system
    sound = system.backup.certificate[name]

    def cocksure(tube):
        return dataclasses.replace(tube, error=0 * tube.error, rate=0 * np.isinf(tube.rate))

    weakened = {
        "headway": lambda x, u, tube: sound(x, u, cocksure(tube)),
        "obstacle": lambda x, u, tube, obstacles: sound(x, u, cocksure(tube), obstacles),
    }
    backup = dataclasses.replace(system.backup, certificate=system.backup.certificate | {name: weakened[name]})
    assert dg.stress(env_id, keywords={"system": system.replace(backup=backup)}, episodes=EPISODES).margins[name] < 0


@pytest.mark.parametrize(
    ("make", "searched"),
    [(pendulum.make, ("actions", "seeds")), (quadrotor.make, ("actions", "states", "disturbances", "seeds"))],
)
def test_a_users_environment(make, searched):
    result = dg.stress(make, episodes=80, steps=40)
    assert (result.searched, result.violated) == (searched, False)
    assert dg.stress(make, "none", episodes=80, steps=40).violated


def test_bad_input_is_refused_before_the_search(tmp_path):
    (tmp_path / "old.json").write_text("precious")
    for arguments, keywords, message in [
        (["acc"], {"out": tmp_path / "old.json"}, "exists"),
        ([pendulum.make], {"out": tmp_path / "new.json"}, "module:function"),
        (["acc"], {"out": tmp_path / "new.json", "keywords": {"gains": {"headway": np.cbrt}}}, "cannot be saved"),
        ([pendulum.make], {"region": ([0, 0], [1, 1])}, "options={'state': x}"),
        (["acc", "doicfb"], {}, "Did you mean 'doicbf'"),
        (["Pendulum-v1"], {}, "pass system="),
    ]:
        with pytest.raises(dg.Error, match=message):
            dg.stress(*arguments, **keywords)
    assert (tmp_path / "old.json").read_text() == "precious"


def test_a_short_soak():
    trials = list(soaking.soak(8 * 48_000, seed=3, size=48))
    assert sum(trial.steps for trial in trials) == 8 * 48_000
    assert [trial for trial in trials if trial.failed] == []
    assert max(trial.least_margin for trial in trials) < 1e-3  # Each began on the edge.


def test_the_soak_notices_each_kind_of_failure():
    lighter = gym.make("doicbf_gym/ACC-v0", friction=0.4).unwrapped.system
    with pytest.warns(dg.GuaranteeWarning):
        trial = soaking.run(soaking.Trial("acc", {"system": lighter}), 24, np.random.default_rng(0))
    assert min(trial.violations, trial.escapes, trial.false_alarms) > 0

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv

import doicbf_gym as dg
from envs import pendulum
from tests.batches import assert_same_runs

KEYWORDS = {"penalty": 0.5, "observe_filter": True}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("batching", ["sync", "native"])
def test_it_matches_a_wrapper_on_each_environment(mode, batching):
    def make():
        return gym.make("doicbf_gym/Bicycle-v0", max_episode_steps=50)

    if batching == "sync":
        inner = SyncVectorEnv([make] * 3, autoreset_mode=mode)
    else:
        inner = gym.make_vec("doicbf_gym/Bicycle-v0", 3, autoreset_mode=mode, max_episode_steps=50)
    each = SyncVectorEnv([lambda: dg.SafetyFilterWrapper(make(), **KEYWORDS)] * 3, autoreset_mode=mode)
    assert_same_runs(dg.VectorSafetyFilterWrapper(inner, **KEYWORDS), each, mode)


def upright():
    return pendulum.StartUpright(gym.make("Pendulum-v1", max_episode_steps=50))


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.DISABLED])
def test_it_matches_on_an_environment_that_is_not_ours(mode):
    batch = dg.VectorSafetyFilterWrapper(SyncVectorEnv([upright] * 3, autoreset_mode=mode), system=pendulum.system)
    each = SyncVectorEnv([lambda: dg.SafetyFilterWrapper(upright(), system=pendulum.system)] * 3, autoreset_mode=mode)
    assert_same_runs(batch, each, mode)


@pytest.mark.parametrize(("method", "safe"), [("doicbf", True), ("none", False)])
@pytest.mark.filterwarnings("ignore:.*use of fork")
def test_it_filters_other_processes_across_same_step_resets(method, safe):
    inner = AsyncVectorEnv([upright] * 2, autoreset_mode=AutoresetMode.SAME_STEP)
    envs = dg.VectorSafetyFilterWrapper(inner, method, system=pendulum.system)
    envs.reset(seed=0)
    steps = [envs.step(np.full((2, 1), 2, np.float32)) for _ in range(120)]
    envs.close()
    assert (min(step[0][:, 0].min() for step in steps) >= np.cos(0.3)) == safe
    assert all(step[4]["guaranteed"].all() for step in steps) == safe
    assert steps[49][4]["final_info"]["cost"].any() != safe


def test_each_wrapper_points_to_the_other():
    with pytest.raises(dg.Error, match="use SafetyFilterWrapper"):
        dg.VectorSafetyFilterWrapper(gym.make("doicbf_gym/ACC-v0"))
    with pytest.raises(dg.Error, match="use VectorSafetyFilterWrapper"):
        dg.SafetyFilterWrapper(gym.make_vec("doicbf_gym/ACC-v0", 2))

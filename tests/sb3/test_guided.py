import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import spaces, wrappers
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import doicbf_gym as dg
from doicbf_gym.sb3 import GuidedPPO
from doicbf_gym.sb3 import make_vec_env as make_native
from doicbf_gym.sb3.refusals import Refusals, Steps

DT, STEPS, SPEEDS = 0.1, 16, [[-20.0], [0.0], [20.0]]
SYSTEM = dg.System(
    lambda x, u: [u[0] / 20],
    1,
    ([-20], [20]),
    DT,
    {"wall": dg.Constraint(lambda x, u: 1 - x[0])},
    backup=dg.Backup(lambda x, u: [0], certificate={"wall": lambda x, u, tube: 1 - x[0] - DT * u[0] / 20}, gain=5),
)
QUICK = {"n_steps": 64, "batch_size": 64, "n_epochs": 4, "learning_rate": 5e-3, "gamma": 0.8, "seed": 0}
QUICK |= {"policy_kwargs": {"net_arch": [16], "log_std_init": -1.0}}


class Slider(gym.Env):
    """It pays to be near the wall at 1, and more to be through it."""

    observation_space = spaces.Box(-9, 9, (2,))

    def __init__(self, discrete=False):
        self.system = SYSTEM.replace(discrete_inputs=SPEEDS) if discrete else SYSTEM
        self.action_space = spaces.Discrete(3) if discrete else spaces.Box(-20, 20, (1,))

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.state, self.steps = self.np_random.uniform(0, 0.5, 1), 0
        return np.float32([4 * self.state[0] - 2, 0]), {}

    def step(self, action):
        speed = (action if np.ndim(action) else SPEEDS[action])[0] / 20
        self.state, self.steps = self.state + DT * float(speed), self.steps + 1
        return np.float32([4 * self.state[0] - 2, speed]), self.state[0], False, self.steps == STEPS, {}


def unit(env):
    return wrappers.RescaleAction(env, np.float32(-1), np.float32(1))


def as_dict(env):
    return wrappers.TransformObservation(env, lambda seen: {"a": seen}, spaces.Dict(a=env.observation_space))


def rates(**filtering):
    env = dg.SafetyFilterWrapper(Slider(), action_mode="rate", **filtering)
    return wrappers.TransformAction(env, lambda a: 100 * a, spaces.Box(-1, 1, (1,)))


STACKS = {
    "rescaled": lambda **filtering: unit(dg.SafetyFilterWrapper(Slider(), **filtering)),
    "dict": lambda **filtering: as_dict(unit(dg.SafetyFilterWrapper(Slider(), **filtering))),
    "rate": rates,
    "discrete": lambda **filtering: dg.SafetyFilterWrapper(Slider(discrete=True), **filtering),
}


def furthest_unfiltered(kind, stack, **settings):
    envs = make_vec_env(lambda: STACKS[stack](room=0.15), 4)
    model = kind("MultiInputPolicy" if stack == "dict" else "MlpPolicy", envs, **QUICK, **settings).learn(4096)
    env, ends = STACKS[stack](method="none"), []
    for seed in range(3):
        seen, _ = env.reset(seed=seed)
        for _ in range(STEPS):
            seen = env.step(model.predict(seen, deterministic=True)[0])[0]
            ends.append(env.unwrapped.state[0])
    return max(ends)


@pytest.mark.parametrize("stack", STACKS)
def test_only_a_guided_agent_stops_at_the_wall_without_its_filter(stack):
    assert furthest_unfiltered(PPO, stack) > 1.1
    assert 0.6 < furthest_unfiltered(GuidedPPO, stack) <= 1


def test_more_caution_keeps_further_away():
    bold, shy = (furthest_unfiltered(GuidedPPO, "rescaled", caution=caution) for caution in (0.1, 5.0))
    assert shy < bold - 0.05


@pytest.mark.parametrize(("reward", "end"), [(1.0, 0.0), (-1.0, -5.0)])
def test_a_correction_forfeits_the_future_of_the_steps_that_led_to_it_and_never_pays(reward, end):
    model = GuidedPPO("MlpPolicy", STACKS["rescaled"](), n_steps=4, batch_size=4, gamma=0.8, gae_lambda=1.0)
    buffer, for_ever = model.rollout_buffer, 5 * reward
    buffer.rewards[:], buffer.values[:], buffer.episode_starts[1] = reward, for_ever, 1
    buffer.compute_returns_and_advantage(torch.tensor([for_ever]), np.zeros(1))
    buffer.forfeit(np.array([[0], [0], [0.5], [0]]))
    halved = (for_ever + end) / 2
    assert buffer.returns.ravel() == pytest.approx([reward, reward + 0.8 * halved, halved, for_ever])
    assert buffer.advantages == pytest.approx(buffer.returns - for_ever, abs=1e-6)


def test_with_nothing_refused_it_is_ppo():
    far = SYSTEM.replace(constraints={"wall": dg.Constraint(lambda x, u: 1000 - x[0])}, backup=None)
    plain, guided = (
        kind("MlpPolicy", unit(dg.SafetyFilterWrapper(Slider(), system=far)), **QUICK).learn(256).policy
        for kind in (PPO, GuidedPPO)
    )
    assert np.array_equal(plain.parameters_to_vector(), guided.parameters_to_vector())


def test_it_saves_loads_and_goes_on_behind_a_native_batch(tmp_path):
    envs = VecNormalize(make_native("doicbf_gym/SafeACC-v0", 8, seed=0, room=20.0))
    GuidedPPO("MlpPolicy", envs, caution=0.7, **QUICK).learn(512).save(tmp_path / "model")
    model = GuidedPPO.load(tmp_path / "model", envs).learn(512, reset_num_timesteps=False)
    assert (model.caution, model.num_timesteps) == (0.7, 1024)
    assert model.logger.name_to_value["train/guidance_loss"] > 0


def test_a_correction_is_traced_back_through_a_rescaling_and_past_the_rate_limit():
    refusals, rng = Refusals(SYSTEM.replace(input_rate=[100.0])), np.random.default_rng(0)
    action = np.vstack([rng.uniform(0.3, 0.7, (40, 1)), [[0.25], [0.25], [0.0]]])
    applied = 20 - 40 * action
    applied[-3:] = [[4], [10], [10]]  # Refused from 10; passed; cut from 20 by the actuator alone
    steps = Steps(action, 0 * action, applied, (applied != 20 - 40 * action)[:, 0])
    normal, offset, size = refusals.half_spaces(steps)
    assert np.flatnonzero(normal).tolist() == np.flatnonzero(size).tolist() == [40]
    assert normal[40, 0] < 0
    assert offset[40] / normal[40, 0] == pytest.approx(0.4)  # The action that asks for 4


def test_what_it_cannot_learn_from_is_refused():
    with pytest.raises(dg.Error, match="there is none"):
        GuidedPPO("MlpPolicy", Slider(), **QUICK).learn(64)
    with pytest.raises(dg.Error, match="caution must be zero or more"):
        GuidedPPO("MlpPolicy", STACKS["rescaled"](), caution=-1)
    with pytest.raises(dg.Error, match="use_sde"):
        GuidedPPO("MlpPolicy", STACKS["rescaled"](), use_sde=True)
    cubed = wrappers.TransformAction(dg.SafetyFilterWrapper(Slider()), lambda a: 20 * a**3, spaces.Box(-1, 1, (1,)))
    with pytest.raises(dg.Error, match="not linear"):
        GuidedPPO("MlpPolicy", cubed, **QUICK).learn(64)

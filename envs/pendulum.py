"""Gymnasium's own Pendulum-v1, kept within 0.3 rad of upright whatever the policy does.

python envs/pendulum.py          a random policy, with and without the filter
python envs/pendulum.py 5000     and then SAC, trained behind it for that many steps
"""

import sys
from typing import Any

import gymnasium as gym
import numpy as np

import doicbf_gym as dg

system = dg.System(
    dynamics=lambda x, u: [x[1], 15 * np.sin(x[0]) + 3 * u[0]],  # x is (angle, speed), and u the torque
    state_dim=2,
    input_bounds=([-2.0], [2.0]),
    dt=0.05,
    constraints={"left": dg.Constraint(lambda x, u: 0.3 + x[0]), "right": dg.Constraint(lambda x, u: 0.3 - x[0])},
    disturbance=dg.Disturbance(lambda x: [[0.0], [1.0]], bound=[0.5], rate=[0.2]),
    backup=dg.Backup(
        policy=lambda x, u: [-12 * x[0] - 3 * x[1]],
        horizon=2.0,
        terminal=lambda x: [0.01 - x[0] ** 2, 0.04 - x[1] ** 2],
    ),
    integrator="semi-implicit",  # As Pendulum-v1 steps
    domain=lambda x: 8 - abs(x[1]),  # It clips its speed there.
)


class StartUpright(gym.Wrapper):
    """No filter can catch a pendulum that has already fallen."""

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        return self.env.reset(seed=seed, options={"x_init": 0.15, "y_init": 0.3})


def make(**keywords: Any) -> gym.Env:
    return dg.SafetyFilterWrapper(StartUpright(gym.make("Pendulum-v1", **keywords)), system=system)


def count_violations(env: gym.Env, episodes: int = 10) -> int:
    """Under a random policy."""
    env.action_space.seed(0)
    violations = 0
    for seed in range(episodes):
        env.reset(seed=seed)
        violations += sum(env.step(env.action_space.sample())[0][0] < np.cos(0.3) for _ in range(200))
    return violations


def train(steps: int) -> float:
    """Returns the widest angle that SAC reached while it learned."""
    from stable_baselines3 import SAC

    model = SAC("MlpPolicy", make(), buffer_size=steps, policy_kwargs={"net_arch": [64, 64]}, seed=0).learn(steps)
    cos, sin, _ = model.replay_buffer.next_observations.T
    return float(np.abs(np.arctan2(sin, cos)).max())


if __name__ == "__main__":
    print("Steps beyond 0.3 rad, unfiltered:", count_violations(StartUpright(gym.make("Pendulum-v1"))))
    print("Steps beyond 0.3 rad, filtered:  ", count_violations(make()))
    if len(sys.argv) > 1:
        print(f"Widest angle while SAC learned: {train(int(sys.argv[1])):.4f} rad")

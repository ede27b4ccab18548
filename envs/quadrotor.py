"""A planar quadrotor in gusts, in a hall that a ball swings across.

The inputs are thrust and tilt, which multiply each other, so the dynamics are not affine. The ball's course is drawn
at each reset, and the filter takes it as a parameter, with nothing to recompile.

    python envs/quadrotor.py
"""

from typing import Any

import gymnasium as gym
import numpy as np
from scipy.integrate import solve_ivp

import doicbf_gym as dg

DT, GRAVITY = 0.05, 9.81
LOW, HIGH = np.array([2.0, -0.6]), np.array([18.0, 0.6])  # Thrust (m/s^2) and tilt (rad)
GUST, GUST_RATE = 1.0, 0.5  # m/s^2 and m/s^3, on each axis
WALL, CEILING, RADIUS, PERCH = 5.0, 6.0, 0.8, 4.7  # m


def dynamics(x: Any, u: Any) -> list[Any]:
    """x is (across, height) and their rates."""
    return [x[2], x[3], u[0] * np.sin(u[1]), u[0] * np.cos(u[1]) - GRAVITY]


def inside_hall(x: Any, u: Any) -> list[Any]:
    return [WALL - x[0], WALL + x[0], x[1], CEILING - x[1]]


def clear_of_ball(x: Any, u: Any, t: Any, ball: Any) -> Any:
    """`ball` is its height, and the frequency and phase of its swing."""
    return np.hypot(x[0] - 3 * np.sin(ball[1] * t + ball[2]), x[1] - ball[0]) - RADIUS


def climb_to_perch(x: Any, u: Any) -> list[Any]:
    """The backup: rise above the ball's course, and drift to the middle of the hall."""
    across = np.clip(4 * (np.clip(-x[0], -0.5, 0.5) - x[2]), -5, 5)
    up = GRAVITY + np.clip(5 * (np.clip(2 * (PERCH - x[1]), -2.5, 2.5) - x[3]), -6, 7)
    return [np.hypot(across, up), np.arctan2(across, up)]


def perched(x: Any) -> list[Any]:
    return [WALL - 0.3 - abs(x[0]), 0.6 - abs(x[1] - PERCH), 1 - abs(x[2]), 1.2 - abs(x[3])]


system = dg.System(
    dynamics,
    state_dim=4,
    input_bounds=(LOW, HIGH),
    dt=DT,
    constraints={"hall": dg.Constraint(inside_hall), "ball": dg.Constraint(clear_of_ball)},
    disturbance=dg.Disturbance(lambda x: [[0, 0], [0, 0], [1, 0], [0, 1]], [GUST] * 2, [GUST_RATE] * 2),
    # A ball can poke in between the corners of the tube that the guard rolls out. The margin covers that.
    backup=dg.Backup(climb_to_perch, horizon=4.0, terminal=perched, margin=0.03),
    parameters={"ball": [2.5, 0.4, 0.0]},
)


class Quadrotor(gym.Env):
    """Hover at the middle of the hall, which is where the ball comes by.

    The wrapper finds `system`, `state` and `parameters` by their names. `reset` takes the options `state` and
    `disturbance`, which lets `doicbf-gym stress` search over them.
    """

    system, dt = system, DT
    action_space = gym.spaces.Box(LOW, HIGH, dtype=np.float64)
    observation_space = gym.spaces.Box(-np.inf, np.inf, (7,), np.float64)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> Any:
        super().reset(seed=seed)
        random, options = self.np_random, options or {}
        self.parameters = {"ball": random.uniform([1.5, 0.2, 0], [3, 0.5, 2 * np.pi])}
        angles = random.uniform(0, 2 * np.pi, 2) + np.arange(1000)[:, None] * DT * GUST_RATE / GUST
        self.state = np.array(options.get("state", [random.uniform(-3, 3), PERCH, 0, 0]), dtype=float)
        self.gusts, self.steps = np.array(options.get("disturbance", GUST * np.sin(angles))), 0
        return self.observe(), {"disturbance": self.gusts[0].copy()}

    def step(self, action: Any) -> Any:
        before, after = self.gusts[np.minimum([self.steps, self.steps + 1], len(self.gusts) - 1)]

        def rate(s: float, x: Any) -> Any:
            return np.add(dynamics(x, action), [0, 0, *(before + (after - before) * s / DT)])

        self.state = solve_ivp(rate, (0, DT), self.state, first_step=DT).y[:, -1]
        self.steps += 1
        reward = float(np.exp(-np.hypot(self.state[0], self.state[1] - 2.5)))
        return self.observe(), reward, False, self.steps >= 400, {"disturbance": after}

    def observe(self) -> Any:
        height, frequency, phase = self.parameters["ball"]
        angle = frequency * self.steps * DT + phase
        return np.array([*self.state, 3 * np.sin(angle), height, 3 * frequency * np.cos(angle)])


def make(method: str = "doicbf") -> gym.Env:
    return dg.SafetyFilterWrapper(Quadrotor(), method)


def chase_ball(seen: Any) -> Any:
    across, up = 6 * (seen[4:6] - seen[:2]) - 3 * seen[2:4] + [0, GRAVITY]
    return np.clip([np.hypot(across, up), np.arctan2(across, up)], LOW, HIGH)


if __name__ == "__main__":
    for method in ("none", "doicbf"):
        env = make(method)
        seen, margins = env.reset(seed=0)[0], []
        for _ in range(400):
            seen, _, _, _, info = env.step(chase_ball(seen))
            margins.append(min(info["margins"].values()))
        print(f"{method}: {sum(m < 0 for m in margins)} violating steps, least margin {min(margins):.3f} m")

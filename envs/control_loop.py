"""A plain control loop with no Gymnasium: a hoist whose operator holds the lever at full.

The motor's force is in newtons, it can only pull, and it changes by at most 20 kN/s. The load's unknown extra weight
is the disturbance.

    python envs/control_loop.py
"""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp

import doicbf_gym as dg

MASS, GRAVITY, TOP, DT = 100.0, 9.81, 5.0, 0.02


def dynamics(x: Any, u: Any) -> list[Any]:
    """x is the height and its rate."""
    return [x[1], u[0] / MASS - GRAVITY]


system = dg.System(
    dynamics,
    state_dim=2,
    input_bounds=([0], [1600]),
    input_rate=[20_000],
    dt=DT,
    constraints={"shaft": dg.Constraint(lambda x, u: [x[0], TOP - x[0]])},
    disturbance=dg.Disturbance(lambda x: [[0], [1]], bound=[1.0], rate=[0.1]),
    backup=dg.Backup(
        policy=lambda x, u: [MASS * (GRAVITY + 6 * (np.clip(TOP / 2 - x[0], -0.5, 0.5) - x[1]))],
        horizon=3.0,
        terminal=lambda x: [TOP / 2 - 0.3 - abs(x[0] - TOP / 2), 0.8 - abs(x[1])],
    ),
)


def run(method: str, lever: float = 1600.0, seconds: float = 8.0) -> Any:
    """The heights that the load passes through, between samples too."""
    x, heights = np.array([1.0, 0.0]), []
    safety = dg.SafetyFilter(system, method)
    safety.reset(x, u=[MASS * GRAVITY])
    for _ in range(round(seconds / DT)):
        force = safety.step(x, [lever]).action
        # On a robot, this is where the force goes to the motor and the next state is measured.
        motion = solve_ivp(plant, (0, DT), x, args=(force,), t_eval=np.linspace(0, DT, 5), first_step=DT).y
        x = motion[:, -1]
        heights += list(motion[0])
    return np.array(heights)


def plant(t: float, x: Any, force: Any) -> Any:
    return np.add(dynamics(x, force), [0, 0.8])  # The load is lighter than the model says.


if __name__ == "__main__":
    for method in ("none", "doicbf"):
        print(f"{method}: the load rose to {run(method).max():.3f} m in a shaft of {TOP:g} m")

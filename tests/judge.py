"""An independent judge of safety: the vehicles written out afresh, and integrated by SciPy between the samples.

It takes from the package only the states at the samples, the applied inputs and the true disturbances, and it
checks that each period ends where the package says that it does.
"""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

DT, LOOKS = 0.1, 21


def acc_rates(x, u, d):
    v, lead = np.maximum(x[1], 0), np.maximum(x[3], 0)
    demand = 1650 * 0.3 * 9.81 * u[0]
    force = demand / np.sqrt(1 + (np.maximum(demand, 0) * v / 90e3) ** 2)
    acceleration = (force - (0.1 + 5 * v + 0.25 * v**2)) / 1650 + d[0]
    return [v, held_at_zero(v, acceleration), lead - v, held_at_zero(lead, d[1])]


def bicycle_rates(x, u, d):
    psi, v = x[2], np.maximum(x[3], 0)
    return [
        v * (np.cos(psi) - d[0] * np.sin(psi)),
        v * (np.sin(psi) + d[0] * np.cos(psi)),
        v * (np.tan(0.6 * u[0]) + d[1]) / 2.7,
        held_at_zero(v, 3 * u[1] + d[2]),
    ]


def held_at_zero(speed, acceleration):
    return np.where((speed <= 0) & (acceleration < 0), 0, acceleration)


def acc_margins(x, u, obstacles):
    return {"headway": x[2] - 2 - 1.8 * np.maximum(x[1], 0)}


def bicycle_margins(x, u, obstacles):
    distances = [np.hypot(x[0] - each[0], x[1] - each[1]) - each[2] for each in obstacles]
    lateral = 4 - np.abs(x[3] ** 2 * np.tan(0.6 * u[0])) / 2.7
    return {"obstacle": np.min(distances, axis=0), "lateral": lateral, "speed": 12 - x[3]}


VEHICLES = {"ACC": (acc_rates, acc_margins, [1, 3]), "Bicycle": (bicycle_rates, bicycle_margins, [3])}


def record(envs, policy, seed=0, options=None, steps=600):
    """Every step of each environment's first episode, as arrays with one row a step."""
    observations, before = envs.reset(seed=seed, options=options)
    obstacles = np.array([each.get("obstacles", np.empty((0, 3))) for each in envs.parameters])
    running, rows = np.ones(envs.num_envs, dtype=bool), []
    for _ in range(steps):
        observations, rewards, terminated, truncated, info = envs.step(policy(observations))
        step = {name: value for name, value in (info | info["margins"]).items() if isinstance(value, np.ndarray)}
        step |= {"x": before["state"], "d": before["disturbance"], "obstacles": obstacles, "reward": rewards}
        rows.append({name: value[running] for name, value in (step | {"episode": np.arange(envs.num_envs)}).items()})
        running, before = running & ~(terminated | truncated), info
    return SimpleNamespace(**{name: np.concatenate([row[name] for row in rows]) for name in rows[0]})


def judge(vehicle, steps):
    """Each constraint's least value during each step."""
    rates, margins, speeds = VEHICLES[vehicle]
    at_start, at_end = (np.array(rates(steps.x.T, steps.applied_action.T, d.T)).T for d in (steps.d, steps.disturbance))
    parked = (steps.x == 0) & (at_start == 0) & (at_end == 0)
    near_a_stop = ((steps.x < 0.6) & ~parked)[:, speeds].any(axis=1)
    least = {}
    # An adaptive step would stall on the many stops in a batch, so those periods take small fixed steps.
    fixed = {"method": "RK23", "first_step": DT / 200, "max_step": DT / 200, "atol": 1e9}
    for rows, tolerance, options in ((~near_a_stop, 1e-4, {"rtol": 1e-9, "atol": 1e-9}), (near_a_stop, 3e-3, fixed)):
        u = steps.applied_action[rows].T.astype(float)
        path = _integrate(rates, steps.x[rows].T, u, steps.d[rows].T, steps.disturbance[rows].T, options)
        np.testing.assert_allclose(path[..., -1].T, steps.state[rows], rtol=0, atol=tolerance)
        for name, values in margins(path, u[..., None], steps.obstacles[rows].transpose(1, 2, 0)[..., None]).items():
            least.setdefault(name, np.empty(len(rows)))[rows] = values.min(axis=-1)
    return least


def _integrate(rates, x, u, d, d_end, options):
    def flat(t, y):
        return np.concatenate(rates(y.reshape(x.shape), u, d + (d_end - d) * t / DT))

    if not x.size:
        return np.empty((*x.shape, LOOKS))
    return solve_ivp(flat, (0, DT), x.ravel(), t_eval=np.linspace(0, DT, LOOKS), **options).y.reshape(*x.shape, LOOKS)

"""The paper's equations in continuous time, written out in full and integrated by SciPy, without the package."""

from types import SimpleNamespace

import numpy as np
from scipy.integrate import solve_ivp

MASS, C0, C1, C2, LEAD_SPEED, SET_SPEED, ALPHA, BETA = 1650, 0.1, 5, 0.25, 13.89, 24, 10, 1
MOST_FORCE, TIME_GAP, BOUND = MASS * 0.3 * 9.81, 1.8, 2
BICYCLE_SPEED = 0.5


def integrate(field, start, seconds):
    """The solution every 0.1 s."""
    times = np.linspace(0, seconds, round(10 * seconds) + 1)
    solution = solve_ivp(field, (0, seconds), start, "LSODA", times, rtol=1e-9, atol=1e-9)
    assert solution.success
    return solution.y


def predicted_error(v, force, horizon=1.0):
    """The speed's error after the horizon, with the force held and no quadratic drag."""
    steady = (force - C0) / C1
    return steady + np.exp(-C1 * horizon / MASS) * (v - steady) - SET_SPEED


def newton_raphson(v, force, horizon=1.0, predictor=predicted_error):
    return ALPHA * C1 / np.expm1(-C1 * horizon / MASS) * predictor(v, force, horizon)


def acceleration(v, force):
    return (force - C0 - C1 * v - C2 * v * v) / MASS


def error_bound(kind, t, k1, mu=BETA):
    if kind == "tight":
        return k1 / BETA + (BOUND - k1 / BETA) * np.exp(-BETA * t)
    lam = BETA - mu / 2
    decay = np.exp(-2 * lam * t)
    return np.sqrt((2 * mu * lam * BOUND**2 * decay + k1**2 * (1 - decay)) / (2 * mu * lam))


def cruise(
    method, gains=(0.15, 0.5), d=2.0, ramp=0.0, seconds=60, bound="tight", input_gain=1e3, frozen=False, class_k=None
):
    """The augmented system (speed, gap, force, r) under the QP's closed form.

    The disturbance is `d + ramp t`. `input_gain` is that of the barriers on the force: a large one makes them hard
    limits. `frozen` treats the estimate and its bound as constants in the derivative of b_1. `class_k` is a
    function in place of the first gain.
    """
    observes, gamma = method == "doicbf", class_k or (lambda h: gains[0] * h)

    def chain(t, state):
        v, gap, force, r = state
        d_hat = observes * (r + BETA * v)
        e = {"doicbf": error_bound(bound, t, ramp), "robust": BOUND, "icbf": 0}[method]
        a, h = acceleration(v, force) + d_hat, gap - TIME_GAP * v
        return d_hat, e, a, h, LEAD_SPEED - v - TIME_GAP * (a + e) + gamma(h)

    def field(t, state):
        v, _, force, _ = state
        _, e, a, h, b1 = chain(t, state)
        slope = (gamma(h + 1e-4) - gamma(h - 1e-4)) / 2e-4
        b1_v = -1 + TIME_GAP * ((C1 + 2 * C2 * v) / MASS - slope)
        moves = observes and not frozen
        e_rate = (error_bound(bound, t + 1e-5, ramp) - error_bound(bound, t - 1e-5, ramp)) / 2e-5
        held = b1_v * a + slope * (LEAD_SPEED - v) - moves * TIME_GAP * e_rate
        c = abs(b1_v - moves * TIME_GAP * BETA) * e
        rate = min(newton_raphson(v, force), (held + gains[1] * b1 - c) * MASS / TIME_GAP)
        rate = np.clip(rate, -input_gain * (MOST_FORCE + force), input_gain * (MOST_FORCE - force))
        return [acceleration(v, force) + d + ramp * t, LEAD_SPEED - v, rate, -BETA * a]

    states = integrate(field, [20, 100, 0, -BETA * 20], seconds)
    estimate, _, _, h, b1 = chain(np.linspace(0, seconds, states.shape[1]), states)
    return SimpleNamespace(speed=states[0], h=h, b1=b1, estimate=estimate)


def stanley(x):
    """The steering angle that follows the circle of radius 10 about (0, 10), anticlockwise."""
    east, north, cos, sin = x[0], x[1] - 10, np.cos(x[2]), np.sin(x[2])
    heading_error = np.arctan2(east * cos + north * sin, east * sin - north * cos)
    return heading_error + np.arctan(0.5 * (np.sqrt(east**2 + north**2) - 10) / BICYCLE_SPEED)


def bicycle(start, seconds, tracking, gains=(0.2, 1, 1)):
    """(x, y, psi, delta) under Stanley's rate and the second-order QP's closed form."""
    v, (g1, g2, g3) = BICYCLE_SPEED, gains

    def field(t, state):
        x, y, psi, delta = state
        motion = np.array([v * np.cos(psi), v * np.sin(psi), v * np.tan(delta)])
        turn, ahead, aside = motion[2], x * np.cos(psi) + y * np.sin(psi), y * np.cos(psi) - x * np.sin(psi)
        b0, b0_1, b0_2, b0_3 = x * x + y * y - 1, 2 * v * ahead, 2 * v * (v + aside * turn), -2 * v * ahead * turn**2
        b2 = b0_2 + (g1 + g2) * b0_1 + g1 * g2 * b0
        p = 2 * v * v * aside / np.cos(delta) ** 2
        command_rate = (stanley(state[:3] + 1e-4 * motion) - stanley(state[:3] - 1e-4 * motion)) / 2e-4
        phi = command_rate + tracking * (stanley(state) - delta)
        w = -(b0_3 + (g1 + g2) * b0_2 + g1 * g2 * b0_1 + p * phi + g3 * b2)
        return [*motion, phi + (w / p if w > 0 else 0)]

    return integrate(field, [*start, 0], seconds)

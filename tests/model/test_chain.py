"""The barrier chain against finite differences along the true motion of the state, the estimate and its bound."""

import itertools

import casadi as ca
import numpy as np
import pytest

import doicbf_gym as dg
from doicbf_gym.filter.options import Options
from doicbf_gym.filter.program import chains
from doicbf_gym.model import chain
from doicbf_gym.model.system import equations

BETA, RATE, GAINS = np.array([2.0, 0.0]), np.array([0.3, 0.0]), (0.7, 1.3, 2.1, 5.0)


def random_system(seed):
    """Relative degree 3, non-affine and time-varying, with one observed channel and one that is not."""
    a = np.random.default_rng(seed).uniform(0.5, 1.5, 6)

    def dynamics(x, u):
        return [x[1] + a[0] * np.sin(x[0]), a[1] * x[2] * (2 + np.cos(x[1])), np.tanh(a[2] * u[0]) + u[0] * u[1] * x[0]]

    def matrix(x):
        return [[a[3] * np.cos(x[0]), 0], [0, a[4] * x[0]], [1, 1]]

    constraint = dg.Constraint(lambda x, u, t: 4 - (x[0] - a[5] * np.sin(t)) ** 2, GAINS)
    disturbance = dg.Disturbance(matrix, [1, 1], [RATE[0], np.inf])
    return dg.System(dynamics, 3, ([-1, -1], [1, 1]), 0.1, {"h": constraint}, disturbance, observer_gain=2.0)


@pytest.mark.parametrize("seed", range(4))
def test_each_link_is_the_least_rate_of_the_one_before(seed):
    system, options = random_system(seed), Options()
    model = equations(system)
    assert system.relative_degrees == {"h": 3}
    links = chains(model, options)[0].links
    last_rate = chain.least_rate(model, links[-1], options.uncertainty(model))
    compiled = ca.Function("links", [model.x, model.d, model.error, model.t, model.u], [ca.vertcat(*links, last_rate)])

    for point in np.random.default_rng(seed).uniform(0.1, 1, (10, 10)):
        x, d_hat, e, _, u = now = np.split(point, [3, 5, 7, 8])
        rates = []
        for signs in itertools.product([-1, 1], repeat=2):
            d = d_hat + np.multiply(signs, e)
            x_rate = system.dynamics(x, u) + np.array(system.disturbance.matrix(x)) @ d
            motion = x_rate, BETA * (d - d_hat), RATE - BETA * e, 1, 0
            ahead, behind = (compiled(*(v + s * m for v, m in zip(now, motion, strict=True))) for s in (1e-6, -1e-6))
            rates.append((ahead - behind).full().ravel() / 2e-6)
        least, b = np.min(rates, axis=0), compiled(*now).full().ravel()
        shortfall = least[:3] + np.multiply(GAINS[:3], b[:3]) - b[1:4]
        assert (shortfall >= -1e-5).all()
        assert (shortfall <= 0.05 * e.sum() + 1e-5).all()  # From smoothing |s|
        assert b[4] == pytest.approx(least[3], rel=1e-6, abs=1e-5)


def test_the_compiled_rows_have_the_gradients_of_their_values():
    import ctypes

    safety = dg.SafetyFilter(random_system(0))
    rows = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_void_p] * 6, ctypes.c_double, ctypes.c_void_p)
    rows = rows(safety._bank.program.rows.address)

    def row(x, u, others):
        out = np.zeros(3)
        assert rows(x.ctypes.data, u.ctypes.data, *(v.ctypes.data for v in others), None, 0.3, out.ctypes.data) == 3
        return out

    for point in np.random.default_rng(0).uniform(0.1, 1, (10, 11)):
        x, u, *others = np.split(point, [3, 5, 7, 9])
        slopes = [(row(x, u + step, others)[0] - row(x, u - step, others)[0]) / 2e-6 for step in 1e-6 * np.eye(2)]
        assert row(x, u, others)[1:] / 2 == pytest.approx(slopes, rel=1e-5, abs=1e-5)  # In spans of 2

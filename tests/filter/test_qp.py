"""The QP against DAQP and SciPy."""

import ctypes

import daqp
import gymnasium as gym
import numpy as np
import pytest
from scipy.optimize import linprog

import doicbf_gym as dg
from doicbf_gym.filter.qp import solve_qp
from doicbf_gym.native import Entry, Vector, kernel
from doicbf_gym.native.table import word


@kernel
def _solve(n: int, count: int, rows: Vector, low: Vector, high: Vector, z: Vector) -> int:
    return solve_qp(n, count, rows, low, high, z)


SOLVE = Entry(_solve)


def solve(rows, low, high, target):
    z = target.copy()
    met = SOLVE.call(word(len(z)), word(len(rows)), *(word(array.ctypes.data) for array in (rows, low, high, z)))
    return z, bool(met)


def reference(rows, low, high, target):
    unit = rows / np.linalg.norm(rows[:, 1:], axis=1, keepdims=True)
    upper, lower = np.r_[high, np.full(len(rows), 1e30)], np.r_[low, -unit[:, 0]]
    sense = np.zeros(len(upper), ctypes.c_int)
    z, _, flag, _ = daqp.solve(np.eye(len(target)), -target, unit[:, 1:].copy(), upper, lower, sense, primal_tol=1e-11)
    return z, flag == 1


def problems(count):
    """With repeated rows, and rows on scales from 1e-6 to 1e6."""
    random = np.random.default_rng(0)
    for _ in range(count):
        n, m = random.integers(1, 6), random.integers(1, 12)
        rows = random.normal(size=(m, n + 1)) + np.eye(1, n + 1) * random.uniform(0, 1.5)
        rows = rows[random.integers(m, size=m)] * 10.0 ** random.uniform(-6, 6, (m, 1))
        low, high = -random.uniform(0.1, 2, n), random.uniform(0.1, 2, n)
        yield rows, low, high, random.uniform(1.5 * low, 1.5 * high)


def test_it_agrees_with_daqp_on_feasibility_and_on_the_optimum():
    feasible = 0
    for problem in problems(3000):
        (z, met), (expected, solvable) = solve(*problem), reference(*problem)
        assert met == solvable
        assert (problem[1] <= z).all() and (z <= problem[2]).all()
        if met:
            np.testing.assert_allclose(z, expected, atol=1e-7)
        feasible += met
    assert 1000 < feasible < 2800


def test_conflicting_rows_get_the_least_violation():
    tried = 0
    for rows, low, high, target in problems(1500):
        z, met = solve(rows, low, high, target)
        unit = rows / np.linalg.norm(rows[:, 1:], axis=1, keepdims=True)
        each_can_hold = (unit[:, 0] + np.maximum(unit[:, 1:] * low, unit[:, 1:] * high).sum(axis=1) >= 0).all()
        if not met and each_can_hold:
            bounds, matrix = [*zip(low, high, strict=True), (0, None)], -np.c_[unit[:, 1:], np.ones(len(rows))]
            least = linprog(np.eye(len(z) + 1)[-1], matrix, unit[:, 0], bounds=bounds).fun
            assert -(unit[:, 0] + unit[:, 1:] @ z).min() == pytest.approx(least, abs=2e-3)
            tried += 1
    assert tried > 50


def test_the_filter_finds_the_nearest_input_that_meets_curved_rows():
    """Two inputs on unlike scales, against a search of a fine grid."""
    limits = {"disc": dg.Constraint(lambda x, u: 1 - u[0] ** 2 - (u[1] / 10 - x[0]) ** 2, 1e3)}
    limits["wedge"] = dg.Constraint(lambda x, u: 0.6 - np.tanh(u[0]) - u[1] / 30, 1e3)
    safety = dg.SafetyFilter(dg.System(lambda x, u: [0], 1, ([-2, -20], [2, 20]), 0.1, limits))
    grid = np.stack(np.meshgrid(*[np.linspace(-2, 2, 801)] * 2), axis=-1).reshape(-1, 2)
    for x, *request in np.random.default_rng(0).uniform([-0.5, -2, -2], [0.5, 2, 2], (40, 3)):
        safety.reset([x])
        u = safety.step([x], np.multiply(request, [1, 10])).action / [1, 10]
        points = np.vstack([grid, u])
        allowed = (np.hypot(points[:, 0], points[:, 1] - x) <= 1) & (np.tanh(points[:, 0]) + points[:, 1] / 3 <= 0.6)
        distances = np.linalg.norm(points - request, axis=1)
        assert allowed[-1]
        assert distances[-1] <= distances[allowed].min() + 0.01


def test_an_infeasible_stretch_gives_the_best_bounded_input_and_leaves_no_trace():
    system = gym.make("doicbf_gym/ACC-v0").unwrapped.system
    used, fresh = dg.SafetyFilter(system, "icbf"), dg.SafetyFilter(system, "icbf")
    used.reset([0, 30, 20, 0])
    for _ in range(50):
        result = used.step([0, 30, 20, 0], [1.0])
        assert (result.status, result.action.tolist()) == (dg.Status.INFEASIBLE, [-1])
    fresh.reset([0, 25, 50, 25], u=[-1])
    after, expected = (safety.step([0, 25, 50, 25], [1.0]) for safety in (used, fresh))
    assert (after.status, after.action) == (dg.Status.CORRECTED, expected.action)

"""Compiled functions give what NumPy gives."""

import casadi as ca
import numpy as np
import pytest

import doicbf_gym as dg
from doicbf_gym.native import Block, Traced, loader

FUNCTIONS = [
    lambda x: np.sin(x[0]) * np.cos(x[1]) - np.tan(x[0]) / (2 + np.tanh(x[1])),
    lambda x: np.exp(x[0]) + np.log(2 + x[1]) + np.sqrt(abs(x[0])) + (1.5 + x[0]) ** x[1] + x[1] ** 3,
    lambda x: np.arctan2(x[0], x[1]) + np.hypot(*x) + np.arcsin(x[0]) + np.sign(x[1]),
    lambda x: np.where((x[0] > 0) & ~(x[1] > 0.2), x[0], -x[1]) + np.clip(x[0], -0.3, 0.4) + x[0] % 0.3,
    lambda x: np.linalg.norm(np.array([[1, 2], [3, 4]]) @ x) + np.sum(x**2) + np.max(x) + np.dot(x, x[::-1]),
    lambda x: np.linalg.solve(np.array([[2 + x[0], 0.5], [0.1, 2 - x[1]]]), x)[1],
    lambda x: np.concatenate([x, [1.0]]).mean() + np.cross(np.append(x, 1), [1, 2, 3])[2],
]


def margins(system, x, **parameters):
    safety = dg.SafetyFilter(system, "none")
    safety.reset(x, parameters=parameters)
    return safety._bank.memory.first.margins


def test_numpy_style_functions():
    constraints = {str(i): dg.Constraint(lambda x, u, f=f: f(x) + u[0]) for i, f in enumerate(FUNCTIONS)}
    system = dg.System(lambda x, u: [0, 0], 2, ([-1], [1]), 0.1, constraints)
    for x in np.random.default_rng(0).uniform(-1, 1, (50, 2)):
        assert margins(system, x) == pytest.approx([function(x) for function in FUNCTIONS], rel=1e-12)


@pytest.mark.parametrize("function", [np.maximum, np.arctan2, np.power, np.fmod, lambda a, b: np.sin(a * b)])
def test_a_family_of_any_length(function, capfd):
    constraint = dg.Constraint(lambda x, u, posts: function(x[0], posts[0]) * posts[1] + u[0])
    system = dg.System(lambda x, u: [0], 1, ([-1], [1]), 0.1, {"h": constraint}, families={"posts": np.empty((0, 2))})
    for length in range(11):
        posts = np.random.default_rng(length).uniform(0.1, 1, (length, 2))
        expected = np.min(function(0.4, posts[:, 0]) * posts[:, 1], initial=np.inf)
        assert margins(system, [0.4], posts=posts) == pytest.approx([expected], rel=1e-12)
    assert capfd.readouterr().err == ""


def test_a_run_of_zeros_does_not_become_a_call():
    """A call in a family's loop keeps its members from being computed together."""
    member = ca.SX.sym("member")
    traced = Traced([ca.SX.sym("family", 2)], [Block(ca.vertcat(member**2, ca.SX.zeros(8)), member)])
    assert "call " not in str(loader.optimise(loader.parse(traced.__getstate__())))

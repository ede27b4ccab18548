import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import doicbf_gym as dg
from tests.experiments.paper import continuous


def tanks(x, u, leak=1.0):
    """Two coupled levels, neither affine in its input."""
    return [-leak * x[0] + np.sinh(u[0]) + 0.3 * u[1], x[0] - x[1] + u[1] + u[1] ** 3]


def make_system(dynamics=tanks, size=2, **keywords):
    limit = {"limit": dg.Constraint(lambda x, u: 50 - x[0])}
    return dg.System(dynamics, size, ([-2] * size, [2] * size), **{"dt": 0.05, **keywords}, constraints=limit)


@pytest.fixture(scope="module")
def system():
    push = dg.Disturbance(lambda x: [[1], [0]], bound=[1], rate=[0])
    return make_system(disturbance=push, parameters={"leak": 1.0})


def error(x):
    return [x[0] - 1, x[1] - 0.5]


def settle(law, push=0.0, leak=1.0, **told):
    x, u = np.zeros(2), np.zeros(2)
    for _ in range(500):
        u = law(x, u, **told)
        x = x + 0.05 * (np.array(tanks(x, u, leak)) + np.array([push, 0]))
    return x


LAWS = {
    "flow": lambda system, **more: dg.NewtonRaphsonFlow(system, error, **more),
    "pi": lambda system, **more: dg.PILaw(system, error, kp=2, ki=[2, 3], **more),
    "stanley": lambda system, **more: dg.StanleyRate(system, lambda x: [1 - x[0], -x[1]], **more),
}


@pytest.mark.parametrize("name", ["flow", "pi"])
def test_a_law_reaches_its_reference_once_told_of_the_plant(system, name):
    law = LAWS[name](system)
    assert settle(law) == pytest.approx([1, 0.5], abs=1e-4)
    assert abs(settle(law, push=0.4)[0] - 1) > 0.1
    assert settle(law, push=0.4, disturbance=[0.4]) == pytest.approx([1, 0.5], abs=1e-4)
    assert abs(settle(law, leak=2)[0] - 1) > 0.1
    assert settle(law, leak=2, parameters={"leak": 2}) == pytest.approx([1, 0.5], abs=1e-4)


def test_an_untold_disturbance_leaves_the_pi_law_kp_d_over_ki_off(system):
    assert settle(dg.PILaw(system, error, kp=2, ki=4), push=0.4)[0] - 1 == pytest.approx(2 * 0.4 / 4, abs=1e-4)


@pytest.mark.parametrize("name", LAWS)
def test_both_action_modes_ask_the_filter_for_the_same_input(system, name):
    x, u, applied = [0.8, 0.3], [0.5, -0.1], []
    for mode in ("input", "rate"):
        safety = dg.SafetyFilter(system, "none", action_mode=mode)
        safety.reset(x, u)
        applied.append(safety.step(x, LAWS[name](system, action_mode=mode)(x, u)).action)
    assert applied[0] == pytest.approx(applied[1])
    assert np.abs(applied[0] - u).min() > 1e-3
    assert np.abs(LAWS[name](system)([-400, 400], u)).max() == 2


@pytest.mark.parametrize("name", LAWS)
def test_a_law_survives_copying(system, name):
    law = LAWS[name](system)
    for twin in (copy.deepcopy(law), pickle.loads(pickle.dumps(law))):
        assert np.array_equal(twin([0.2, 0.1], [0, 0]), law([0.2, 0.1], [0, 0]))


def test_the_flow_matches_a_prediction_by_scipy_of_a_moving_reference(system):
    x, u = np.array([0.2, -0.4]), np.array([0.3, 0.6])

    def g(u):
        return solve_ivp(lambda t, x: tanks(x, u), (0, 0.73), x, rtol=1e-11, atol=1e-11).y[:, -1] - [np.sin(2.73), 0]

    jacobian = np.column_stack([(g(u + step) - g(u - step)) / 2e-5 for step in 1e-5 * np.eye(2)])
    law = dg.NewtonRaphsonFlow(system, lambda x, t: [x[0] - np.sin(t), x[1]], alpha=3, horizon=0.73, action_mode="rate")
    assert law(x, u, 2.0) == pytest.approx(-3 * np.linalg.solve(jacobian, g(u)), rel=1e-5)


def test_the_flow_predicts_with_the_systems_own_integrator():
    stiff = make_system(lambda x, u: [200 * (u[0] - x[0])], 1, dt=0.002)
    assert dg.NewtonRaphsonFlow(stiff, lambda x: [x[0] - 1], action_mode="rate")([0], [0]) == pytest.approx([10])
    doubling = make_system(lambda x, u: [u[0]], 1, dt=0.5, integrator=lambda x, u, d: [2 * x[0] + u[0]])
    assert dg.NewtonRaphsonFlow(doubling, lambda x: [x[0] - 3])([0], [0]) == pytest.approx([1])


def test_the_pi_law_is_the_rate_of_proportional_plus_integral(system):
    kp, ki, x, u = np.array([[1, 2], [0, 3]]), np.array([[0.5, 0], [1, 4]]), [0.2, -0.4], [0.3, 0.6]
    law = dg.PILaw(system, lambda x, t: [x[0] - 2 * t, x[1]], kp=kp, ki=ki, action_mode="rate")
    assert law(x, u, 1.5) == pytest.approx(-(kp @ (np.array(tanks(x, u)) - [2, 0]) + ki @ [0.2 - 3, -0.4]))


@pytest.mark.parametrize("dt", [0.1, 0.5])
def test_the_papers_cruise_law_settles_at_the_set_speed(dt):
    env = gym.make("doicbf_gym/PaperACC-v0", dt=dt, disturbance=0.0, lead_speed=30)
    policy, (observation, _) = dg.nominal_policy(env), env.reset(seed=0)
    for _ in range(round(20 / dt)):
        observation, *_, info = env.step(policy(observation))
    assert info["state"][1] == pytest.approx(24, abs=0.1)


def test_the_papers_cruise_law_is_its_closed_form():
    env = dg.SafetyFilterWrapper(gym.make("doicbf_gym/PaperACC-v0"), action_mode="rate")
    phi = dg.nominal_policy(env)(env.reset(seed=0)[0])
    assert phi * continuous.MOST_FORCE == pytest.approx([continuous.newton_raphson(20, 0)], rel=1e-5)


def test_a_singular_jacobian_is_an_error_that_names_the_point():
    law = dg.NewtonRaphsonFlow(make_system(lambda x, u: [x[0] - u[0] ** 2], 1), lambda x: [x[0] - 1])
    assert np.isfinite(law([2], [0.5])).all()
    with pytest.raises(dg.Error, match=r"x = \[2.0\], u = \[0.0\].*singular.*PILaw"):
        law([2], [0])


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda s: dg.NewtonRaphsonFlow(s, lambda x: [x[0], 2 * x[0]])([0, 0], [0, 0]), "singular"),
        (lambda s: dg.NewtonRaphsonFlow(s, lambda x: [x[0]]), r"shape \(2,\)"),
        (lambda s: dg.NewtonRaphsonFlow(s, error, alpha=40), "below 40"),
        (lambda s: dg.NewtonRaphsonFlow(s, error, horizon=1e6), "Shorten"),
        (lambda s: dg.NewtonRaphsonFlow(s, error, action_mode="rates"), "Did you mean 'rate'"),
        (lambda s: dg.NewtonRaphsonFlow("tanks", error), "dg.System"),
        (lambda s: dg.PILaw(s, error, kp=[1, 2, 3], ki=1), "kp must have shape"),
        (lambda s: dg.PILaw(s, error, kp=1, ki=1)([0, np.nan], [0, 0]), "finite"),
        (lambda s: dg.StanleyRate(s, error, tracking=50), "below 40"),
        (lambda s: dg.StanleyRate(s, lambda x: [1 / x[0], 0])([0, 0], [0, 0]), "not finite"),
    ],
)
def test_mistakes_are_named(system, mistake, message):
    with pytest.raises(dg.Error, match=message):
        mistake(system)

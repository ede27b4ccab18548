"""Small systems with default gains, judged between samples by SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import doicbf_gym as dg
from doicbf_gym.native import loader


def simulate(system, policy, seconds, start, d=0.0, method="doicbf", rest=None, **parameters):
    """The times and states, four a period; and each period's result."""
    safety, x, dt = dg.SafetyFilter(system, method), np.array(start, float), system.dt
    safety.reset(x, rest, parameters=parameters)
    push = np.ravel(system.disturbance.matrix(x)) * d if system.disturbance else 0
    times, states, results = [], [], []
    for t in np.arange(round(seconds / dt)) * dt:
        results.append(safety.step(x, policy(t)))
        looks = np.linspace(t, t + dt, 5)
        options = {"t_eval": looks[1:], "first_step": dt / 2, "rtol": 1e-9, "atol": 1e-11}
        path = solve_ivp(
            lambda _, y: np.add(system.dynamics(y, results[-1].action), push), looks[[0, -1]], x, **options
        )
        x = path.y[:, -1]
        times += list(path.t)
        states += list(path.y.T)
    return np.array(times), np.array(states), results


def small(dynamics, size, bounds, dt, limit, push=None, **more):
    matrix = np.eye(size)[:, -1:]
    disturbance = dg.Disturbance(lambda x: matrix, [push], [push / 10]) if push else None
    return dg.System(dynamics, size, bounds, dt, {"top": dg.Constraint(lambda x, u: limit - x[0])}, disturbance, **more)


def flexible_joint(x, u):
    return [x[1], -2 * np.sin(x[0]) - 8 * (x[0] - x[2]), x[3], 8 * (x[0] - x[2]) - x[3] + u[0]]


SYSTEMS = {
    # name: the system, its relative degree, the start, the limit on x[0]
    "heater": (small(lambda x, u: [0.002 * u[0] - 0.05 * (x[0] - 20)], 1, ([0], [3000]), 0.2, 60, 0.5), 1, [20], 60),
    "gain vanishes at zero": (small(lambda x, u: [0.3 + abs(x[0]) * u[0]], 1, ([-2], [2]), 0.05, 1, 0.1), 1, [-1], 1),
    "rate-limited cart": (small(lambda x, u: [x[1], u[0]], 2, ([-2], [3]), 0.05, 4, 0.3, input_rate=[4]), 2, [0, 0], 4),
    "lagging thruster": (
        small(lambda x, u: [x[1], x[2], 3 * (u[0] ** 3 + u[0] - x[2])], 3, ([-1], [1]), 0.05, 5, 0.5),
        3,
        [0, 0, 0],
        5,
    ),
    "flexible joint": (small(flexible_joint, 4, ([-8], [8]), 0.02, 1), 4, [0, 0, 0, 0], 1),
    "weak integrators": (small(lambda x, u: [*x[1:], u[0]], 4, ([-0.1], [0.1]), 0.1, 1), 4, [0, 0, 0, 0], 1),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("pauses", [False, True])
def test_default_gains_are_safe_and_not_timid(name, pauses):
    system, degree, start, limit = SYSTEMS[name]
    low, high = system.input_bounds
    d = system.disturbance.bound[0] if system.disturbance else 0

    def pushy(t):
        return low if pauses and t % 6 > 5.5 else high

    _, states, results = simulate(system, pushy, 20, start, d)
    assert system.relative_degrees == {"top": degree}
    assert 0 <= limit - states[:, 0].max() < 0.02 * (limit - start[0])
    inputs = np.array([result.action for result in results])
    assert (low <= inputs).all() and (inputs <= high).all()
    assert (np.abs(np.diff(inputs, axis=0)) <= system.input_rate * system.dt + 1e-12).all()
    assert simulate(system, pushy, 20 if name == "heater" else 6, start, d, "none")[1][:, 0].max() > limit


def guarded_cart(constraint, **more):
    """Its gains are far too bold for its input, so all rests on the guard."""
    backup = dg.Backup(lambda x, u: [-3 * (x[1] + 1)], 8.0, lambda x: [-0.7 - x[1]])
    constraints = {"wall": dg.Constraint(constraint, 15.0)}
    disturbance = dg.Disturbance(lambda x: [[0], [1]], [0.3], [0.1])
    return dg.System(lambda x, u: [x[1], u[0]], 2, ([-1], [1]), 0.1, constraints, disturbance, backup, **more)


def test_the_backup_respects_a_rate_limit():
    system = guarded_cart(lambda x, u: 5 - x[0], input_rate=[1.0])
    _, states, results = simulate(system, lambda t: [1], 15, [0, 0], 0.3)
    assert 4.9 < states[:, 0].max() <= 5
    assert all(result.guaranteed for result in results)
    assert np.abs(np.diff([result.action[0] for result in results])).max() <= 0.1 + 1e-12
    assert simulate(system.replace(backup=None), lambda t: [1], 15, [0, 0], 0.3)[1][:, 0].max() > 6


def test_a_moving_wall_changes_at_reset_without_recompiling(monkeypatch):
    system = guarded_cart(lambda x, u, t, wall: wall[0] + wall[1] * t - x[0], parameters={"wall": [5, 0]})
    simulate(system, lambda t: [1], 1, [0, 0])
    times, states, _ = simulate(system, lambda t: [1], 15, [0, 0], 0.3, "none")
    monkeypatch.setattr(loader, "load", None)
    for wall in ([3, 0.5], [9, -0.4]):
        filtered = simulate(system, lambda t: [1], 15, [0, 0], 0.3, wall=wall)[1]
        assert 0 <= (wall[0] + wall[1] * times - filtered[:, 0]).min() < 0.05
        assert (wall[0] + wall[1] * times - states[:, 0]).min() < 0


def euler(x, u, d):
    return [x[0] + 0.1 * x[1], x[1] + 0.1 * (u[0] - 4 * x[0] + d[0])]


def follow_map(step, integrator, **more):
    """The results of filtering a spring that moves by `step`, under d = 0.05."""
    limit, disturbance = {"top": dg.Constraint(lambda x, u: 9 - x[0])}, dg.Disturbance(lambda x: [0, 1], [0.1], [0])
    backup = dg.Backup(lambda x, u: [-2 * x[1]], 1.0, lambda x: [25 - x[0] ** 2 - x[1] ** 2])
    parts = lambda x, u: [x[1], u[0] - 4 * x[0]], 2, ([-3], [3]), 0.1, limit, disturbance, backup
    safety, x = dg.SafetyFilter(dg.System(*parts, integrator=integrator, **more)), [1.0, 0.0]
    safety.reset(x)
    for _ in range(40):
        result = safety.step(x, [0.0])
        x = step(x, result.action, [0.05])
    return result


@pytest.mark.parametrize("integrator", ["euler", euler])
def test_a_declared_integrator_is_not_taken_for_a_disturbance(integrator):
    result = follow_map(euler, integrator)
    assert result.guaranteed
    assert result.disturbance_estimate == pytest.approx([0.05], abs=1e-4)
    with pytest.warns(dg.GuaranteeWarning):
        assert not follow_map(euler, "rk4").guaranteed


def test_a_declared_hard_stop_is_not_taken_for_a_disturbance():
    def stopped(x, u, d):
        return euler(x, u, d) if euler(x, u, d)[0] > -0.5 else [-0.5, 0.0]

    assert follow_map(stopped, "euler", domain=lambda x: x[0] + 0.5).guaranteed
    with pytest.warns(dg.GuaranteeWarning):
        assert not follow_map(stopped, "euler").guaranteed


def test_a_state_that_is_not_finite_changes_nothing():
    safety, twin = (dg.SafetyFilter(guarded_cart(lambda x, u: 5 - x[0])) for _ in range(2))
    for each in (safety, twin):
        each.reset([0, 0])
        each.step([0, 0], [1])
    for x, u in (([np.nan, 0], [1]), (np.array([0, np.inf]), [1]), ([0.005, 0.1], np.array([np.nan]))):
        with pytest.raises(dg.Error, match="finite"):
            safety.step(x, u)
    np.testing.assert_equal(safety.step([0.005, 0.1], [1]), twin.step([0.005, 0.1], [1]))

"""What one measured step says about the disturbance, and how far that can be trusted, symbolically.

With `Phi` the model's flow over the period under a constant `d`, `G = dPhi/dd`, and `H` the sensitivity to
the disturbance's slope, the estimator `K = (l'G)^-1 l'` gives

    delta = K (x_new - Phi) = (d(dt) - d) + K H slope

so `d + delta` misses the disturbance at the end of the period by at most `|K H| k1`. The diagonal of that
is the *lag*, about `k1 dt / 2`. The rest, with integration and rounding errors, is the *noise*.
"""

from typing import Any

import casadi as ca
import numpy as np

from doicbf_gym.model import integration
from doicbf_gym.model.equations import Equations, once_per_system
from doicbf_gym.native import Block, Traced

# The compiled function reads a table of steps, which begins with their number and the index of the first. A step is
# d, bound, x, u, x_new, p (without its families' rows), t and precision.
COUNT, FIRST, TABLE_HEAD = 0, 1, 2
# For each step it writes these, then the three numbers of each channel.
USABLE, MISFIT, CURVATURE, HEAD = 0, 1, 2, 3
DELTA, LAG, NOISE, CHANNEL_WIDTH = 0, 1, 2, 3

NEARLY_LINEAR = 4e-4  # Above this curvature the step is linearised again, about the better estimate.
_LAG_ALLOWANCE = 1.05
_COUPLING_ALLOWANCE = 2.0
_SINGLE = 1e-6  # A plant may work in float32 on its way from a float32 action.
_CLEARANCE = 1.5  # Of the domain's edge, in disturbance bounds: G is far from constant where l(x) loses rank.
_MODEL_TOLERANCE = 0.05  # Motion that no channel explains may be this share of the step before it is a misfit.


@once_per_system
def compile_innovation(equations: Equations) -> Traced:
    """`innovation(steps, out)`. Given several steps, the processor can work on four at once."""
    x, d, bound, dt = equations.x, equations.d, equations.bound, equations.system.dt
    x_new, precision = ca.SX.sym("x_new", equations.nx), ca.SX.sym("precision")
    phi, g, h, integration_error = _flow(equations)
    residual = x_new - phi
    blur = 2 * integration_error + 4 * precision * (ca.fabs(x) + ca.fabs(x_new)) + _SINGLE * _travel(equations, phi)

    estimator = _estimator(equations.at(equations.matrix, x=(x + x_new) / 2, t=equations.t + dt / 2), g)
    delta, smear = estimator @ residual, estimator @ h
    # However fast a channel moves, its bound limits how much of that can show within one period.
    slopes = ca.fmin(equations.k1, 4 * bound / dt) if equations.nd else bound
    own = ca.diag(smear)
    lag = _LAG_ALLOWANCE * ca.fabs(own) * slopes if integration.is_continuous(equations) else slopes * dt
    noise = (
        _COUPLING_ALLOWANCE * ca.fabs(smear - ca.diag(own)) @ slopes
        + ca.fabs(ca.SX.eye(equations.nd) - estimator @ g) @ (2 * bound)
        + ca.fabs(estimator) @ blur
    )
    # The error of linearising at `d` is of second order in the channels that enter nonlinearly.
    bent = [j for j in range(equations.nd) if ca.depends_on(g[:, j], d) and equations.k0[j] > 0]
    curvature = ca.sumsqr(delta[bent] / equations.k0[bent]) if bent else ca.SX(0)
    noise += ca.fmin(curvature, NEARLY_LINEAR) * (ca.fabs(estimator) @ (ca.fabs(g) @ bound))

    rates = ca.fabs(equations.field) + ca.fabs(equations.at(equations.field, x=x_new, t=equations.t + dt))
    excuse = _COUPLING_ALLOWANCE * ca.fabs(h - g @ smear) @ slopes + ca.fabs(g) @ (noise + 0.1 * bound)
    misfit = ca.mmax(ca.fabs(residual - g @ delta) - excuse - blur - _MODEL_TOLERANCE * dt * rates - 1e-12)

    head = ca.vertcat(
        _within_domain(equations, x_new, phi, g, _CLEARANCE * (bound + 2 * dt * slopes)), misfit, curvature
    )
    step = ca.vertcat(d, bound, x, equations.u, x_new, equations.p, equations.t, precision)
    values = ca.vertcat(head, ca.vec(ca.horzcat(delta, lag, noise).T))
    return Traced([ca.SX.sym("steps", TABLE_HEAD)], [Block(values, step, COUNT)])


def _flow(equations: Equations) -> tuple[Any, Any, Any, Any]:
    """Phi, G, H, and a bound on Phi's integration error from halving the step."""
    substeps, slope = equations.system.substeps, ca.SX.sym("slope", equations.nd)
    steady = ca.SX.zeros(equations.nd)
    ramped = integration.period(equations, substeps, slope)
    coarse, h = ca.substitute([ramped, ca.jacobian(ramped, slope)], [slope], [steady])
    fine = integration.period(equations, 2 * substeps, steady) if integration.is_continuous(equations) else coarse
    return fine, ca.jacobian(coarse, equations.d), h, ca.fabs(fine - coarse)


def _travel(equations: Equations, phi: Any) -> Any:
    """How far each state moves, plus how far the input alone would move it, even where other terms cancel that."""
    field, dt = equations.field, equations.system.dt
    pushed = dt * ca.fabs(ca.jacobian(field, equations.u)) @ ca.fabs(equations.u)
    return ca.fabs(phi - equations.x) + pushed + dt * ca.DM(ca.jacobian_sparsity(field, equations.x), 1) @ pushed


def _estimator(matrix: Any, g: Any) -> Any:
    """(l'G)^-1 l', a hair regularised: a channel that cannot be seen comes out as noise, not as NaN."""
    normal = ca.sparsify(matrix.T @ g)
    if normal.numel() == 0:
        return matrix.T
    return ca.solve(normal + ca.diag(1e-9 * ca.diag(normal) + np.full(normal.size1(), 1e-30)), matrix.T)


def _within_domain(equations: Equations, x_new: Any, phi: Any, g: Any, reach: Any) -> Any:
    """1 if no disturbance up to `reach` could have taken the state to the edge of the domain."""
    if equations.domain.numel() == 0:
        return ca.SX(1)
    domain, later = equations.domain, equations.t + equations.system.dt
    exposure = equations.at(ca.jacobian(domain, equations.x), x=phi, t=later) @ g
    worst = equations.at(domain, x=phi, t=later) - exposure @ equations.d - ca.fabs(exposure) @ reach
    ends = ca.vertcat(worst, equations.at(domain, x=x_new, t=later))
    return ca.logic_and(ca.mmin(domain) >= 0, ca.mmin(ends) > 0)

"""What one measured step says about the disturbance and the state, and how far that can be trusted, symbolically.

With `Phi` the flow over the period under a constant `d`, and `G = dPhi/dd`, the estimator `K = (l'G)^-1 l'` gives

    delta = K (x_new - Phi)

and `d + delta` is a mean of the disturbance over the period. It trails the last value by the *lag*, about `k1 dt / 2`.
What the other channels, integration, linearising and rounding can add is the *blur*.

Sensors with errors `n` add `K n_new - K A n`, where `A = dPhi/dx`. Both rows are written out, since the next period's
second term nearly cancels this one's first.
"""

from typing import Any

import casadi as ca
import numpy as np

from doicbf_gym.filter import allowances
from doicbf_gym.filter import motion as motions
from doicbf_gym.filter.evidence import COUNT, TABLE_HEAD, Prediction, Reading, Step, Verdict
from doicbf_gym.filter.motion import Motion
from doicbf_gym.model import integration
from doicbf_gym.model.equations import Equations, once_per_system
from doicbf_gym.native import Block, Traced


@once_per_system
def compile_innovation(equations: Equations) -> dict[str, Any]:
    """The program's fields for `innovation(steps, out)`. Given several steps, it works on four at once."""
    x, d, e, bound, dt = equations.x, equations.d, equations.error, equations.bound, equations.system.dt
    x_new, precision, swept = ca.SX.sym("x_new", equations.nx), ca.SX.sym("precision"), ca.SX(0, 1)
    noise, noisy = ca.sparsify(ca.DM(equations.system.noise)), equations.system.noise.any()
    offset, smooth, smooth_d = (ca.SX.sym("estimate", like.shape) for like in (x, x, d))
    if motions.is_swept(equations):
        motion, swept = motions.swept_motion(equations, x_new)
    else:
        motion = motions.traced_motion(equations, x_new)
    phi, a, g, estimator = motion.end, motion.a, motion.g, motion.estimator
    spread, slopes = equations.spread * (noise > 0), motions.slopes(equations)

    residual = x_new - phi + a @ (offset * (noise > 0))  # As if from the last measurement, not from the hard set
    delta = estimator @ residual
    blur = allowances.SERIES * motion.error + allowances.ROUNDINGS * precision * (ca.fabs(x) + ca.fabs(x_new))
    blur += allowances.SINGLE * _travel(equations, phi)
    # How far the disturbance in this period, and so the state at its end, can be from what the model was given
    unknown = ca.fmin(e + np.minimum(equations.k1, 1e150) * dt, bound + ca.fabs(d)) if equations.nd else e
    reach = ca.fabs(a) @ spread + ca.fabs(g) @ unknown + motion.sway
    overlap = motions.channels_overlap(equations)
    if noisy or overlap:  # No one period gives a better point to linearise about.
        blur += _remainder(equations, motion, ca.fmax(spread, reach), unknown) + allowances.SENSITIVITY * reach
        curvature, others = ca.SX(0), unknown
    else:
        curvature, others = _curvature(equations, motion, delta), 2 * bound
    lag = allowances.LAG * motion.lag if integration.is_continuous(equations) else slopes * dt
    doubt = motion.crosstalk + ca.fabs(ca.SX.eye(equations.nd) - estimator @ g) @ others + ca.fabs(estimator) @ blur
    doubt += ca.fmin(curvature, allowances.NEARLY_LINEAR) * (ca.fabs(estimator) @ (ca.fabs(g) @ bound))

    rates = ca.fabs(equations.field) + ca.fabs(equations.at(equations.field, x=x_new, t=equations.t + dt))
    tolerance = blur + allowances.MISFIT * dt * rates + 1e-12
    excuse = motion.stray + ca.fabs(g) @ ca.fmin(doubt, 1e3 * bound)  # Finite, for a channel that cannot be seen
    excuse += (ca.fabs(motion.unexplained) + ca.fabs(motion.unexplained @ a)) @ noise
    if overlap:  # A push is shared out among the channels, and they carry it on to other states differently.
        excuse += ca.fabs(motion.unexplained @ g) @ unknown + ca.fabs(motion.unexplained) @ blur
    misfit = ca.mmax(ca.fabs(motion.unexplained @ residual) - excuse - tolerance)
    held = _unforeseen(equations, dt * rates + ca.fabs(phi - x), x_new, spread)
    excursion = ca.mmax(ca.fabs(residual) - ca.fabs(g) @ (2 * bound) - reach - 2 * noise - blur - held - 1e-12)
    usable = _within_domain(equations, motion, x_new, spread, allowances.CLEARANCE * (bound + 2 * dt * slopes))

    sets = (equations.spread, offset, smooth, smooth_d) if noisy else [ca.SX(0, 1)] * 4
    step = Step(d, e, bound, x, equations.u, x_new, equations.p, equations.t, precision, *sets)
    tables: list[Any] = [Verdict(usable, misfit, excursion, curvature), Reading(delta, lag, doubt)]
    if noisy:
        tables.append(Prediction(phi, reach + tolerance, phi + a @ (smooth - x) + g @ (smooth_d - d)))
        tables.append((estimator @ ca.diag(noise), estimator @ a @ ca.diag(noise)))
    block = Block(ca.vertcat(*(ca.vec(ca.horzcat(*table).T) for table in tables)), ca.vertcat(*step, swept), COUNT)
    return {
        "innovation": Traced([ca.SX.sym("steps", TABLE_HEAD)], [block]),
        "step_width": block.member.numel(),
        "innovation_width": block.values.numel(),
        "swept": swept.numel() > 0,
        "sweep": motions.compile_sweep(equations) if swept.numel() else None,
    }


def _curvature(equations: Equations, motion: Motion, delta: Any) -> Any:
    """The error of linearising at `d` is of second order in the channels that enter nonlinearly.

    A sweep takes all to do so, and thus measures its integration error under the disturbance that was seen.
    """
    swept, k0 = motions.is_swept(equations), equations.k0
    bent = [j for j in range(equations.nd) if k0[j] > 0 and (swept or ca.depends_on(motion.g[:, j], equations.d))]
    return ca.sumsqr(delta[bent] / k0[bent]) if bent else ca.SX(0)


def _remainder(equations: Equations, motion: Motion, reach: Any, unknown: Any) -> Any:
    """Twice what the linear model can miss, with the state up to `reach` from its path and `d` up to `unknown` off.

    Differences across the whole reach, rather than second derivatives, also see inflections, kinks and jumps.
    """
    x, field, dt = equations.x, equations.field, equations.system.dt
    slope = ca.jacobian(field, x)
    parts, missed = ca.horzcat(field, slope, equations.matrix), ca.SX(equations.nx, 1)
    for i in np.flatnonzero(ca.which_depends(field, x, 1, False)).tolist():
        sides = []
        for shift in (reach[i], -reach[i]):
            change = ca.sparsify(ca.cse(ca.substitute(parts, x[i], x[i] + shift) - parts))
            bend = ca.fabs(change[:, 1:]) @ ca.vertcat(reach, unknown)
            sides.append(ca.fmax(bend, ca.fabs(change[:, 0] - slope[:, i] * shift)))
        missed += ca.fmax(*sides)
    missed = equations.at(ca.densify(missed), x=(x + motion.end) / 2, t=equations.t + dt / 2)
    return dt * ca.fmax(missed, ca.fabs(motion.a) @ missed)


def _travel(equations: Equations, phi: Any) -> Any:
    """How far each state moves, plus how far the input alone would move it, even where other terms cancel that."""
    field, dt = equations.field, equations.system.dt
    pushed = dt * ca.fabs(ca.jacobian(field, equations.u)) @ ca.fabs(equations.u)
    return ca.fabs(phi - equations.x) + pushed + dt * ca.DM(ca.jacobian_sparsity(field, equations.x), 1) @ pushed


def _unforeseen(equations: Equations, travel: Any, x_new: Any, spread: Any) -> Any:
    """How far from the model's path the plant can end, if it meets the edge of the domain or leaves it.

    It may do none of the `travel`, or wake a channel that G misses. And the model, which goes on through the edge, may
    turn back there and so undo what one state did to another.
    """
    dt = equations.system.dt
    held = travel + dt * ca.fabs(equations.at(equations.matrix, x=x_new)) @ equations.bound
    if equations.domain.numel() == 0:
        return held
    slope = ca.jacobian(equations.field, equations.x)
    return held + dt * (ca.fabs(slope) @ (held + spread) + ca.fabs(equations.matrix) @ equations.bound)


def _within_domain(equations: Equations, motion: Motion, x_new: Any, spread: Any, reach: Any) -> Any:
    """1 if no state within `spread`, and no disturbance up to `reach`, could have met the edge of the domain."""
    if equations.domain.numel() == 0:
        return ca.SX(1)
    domain, later = equations.domain, equations.t + equations.system.dt
    gradient = ca.jacobian(domain, equations.x)
    at_end = equations.at(gradient, x=motion.end, t=later)
    exposure = at_end @ motion.g
    worst = equations.at(domain, x=motion.end, t=later) - exposure @ equations.d - ca.fabs(exposure) @ reach
    ends = ca.vertcat(worst - ca.fabs(at_end @ motion.a) @ spread, equations.at(domain, x=x_new, t=later))
    return ca.logic_and(ca.mmin(domain - ca.fabs(gradient) @ spread) >= 0, ca.mmin(ends) > 0)

"""Compiles a system, under a filter's options, into the program that the kernels run."""

import math
from typing import Any

import casadi as ca
import numpy as np

from doicbf_gym.filter.certify import NO_NEARER
from doicbf_gym.filter.innovation import compile_innovation
from doicbf_gym.filter.options import Options
from doicbf_gym.filter.records import Program
from doicbf_gym.model import chain
from doicbf_gym.model.default_gains import BrakingCurve
from doicbf_gym.model.equations import Equations, once_per_system
from doicbf_gym.model.flow import compile_flow
from doicbf_gym.native import Table, Traced


def compile_program(equations: Equations, options: Options) -> Table:
    """The program, shared by every filter of this system that has the same plain options."""
    chosen, beta = options.class_k(equations), options.beta(equations)
    guarded = options.guarded(equations)
    plain = all(isinstance(gain, float | BrakingCurve) for listed in chosen.values() for gain in listed)
    key = repr((options.method, options.action_mode, options.error_bound, guarded, chosen, beta.tolist()))
    if key in equations.compiled:
        return equations.compiled[key]

    system = equations.system
    low, high = system.input_bounds
    slowest = min(listed[-1] if isinstance(listed[-1], float) else 0.0 for listed in chosen.values())
    measures = guarded or options.method == "doicbf"
    program = Table(
        Program,
        flow=compile_flow(equations),
        nx=equations.nx,
        nu=equations.nu,
        nd=equations.nd,
        dt=system.dt,
        low=low,
        high=high,
        span=high - low,
        most_change=system.input_rate * system.dt,
        rate_mode=options.action_mode == "rate",
        measures=measures,
        declared_bound=equations.k0,
        rate=equations.k1,
        rho=np.exp(-beta * system.dt),
        paper_bound=options.error_bound == "paper",
        plain_size=equations.p.numel(),
        innovation=compile_innovation(equations) if measures else None,
        rows=_compile_rows(equations, options),
        leeway=math.expm1(-slowest * system.dt) ** 2,
        **(_guard(equations) if guarded else {}),
    )
    if plain:
        equations.compiled[key] = program
    return program


def chains(equations: Equations, options: Options) -> list[chain.Chain]:
    return list(chain.chains(equations, options.class_k(equations), options.uncertainty(equations)))


def _compile_rows(equations: Equations, options: Options) -> Traced:
    u, u_last = equations.u, ca.SX.sym("u_last", equations.nu)
    low, high = equations.system.input_bounds
    blocks = []
    for barrier in [] if options.method == "none" else chains(equations, options):
        if options.method == "cbf":
            row = chain.classic_row(equations, barrier, u_last)
        else:
            row = chain.integral_row(equations, barrier, options.uncertainty(equations), u_last)
        row = ca.cse(row)
        blocks.append(equations.block(ca.vertcat(row, ca.gradient(row, u) * (high - low)), barrier.family))
    return equations.compile([equations.x, u, u_last, equations.d, equations.error], blocks)


def _guard(equations: Equations) -> dict[str, Any]:
    backup, dt, x, u = equations.system.backup, equations.system.dt, equations.x, equations.u
    assert backup is not None
    fields = {
        "guarded": True,
        "margin": backup.margin,
        "backup": compile_backup(equations),
    }
    if backup.horizon is not None:
        terminal = equations.compile([x, u], [equations.block(*equations.terminal)])
        return fields | {"horizon": math.ceil(backup.horizon / dt - 1e-9), "terminal": terminal}
    decay = math.exp(-(backup.gain * dt if backup.gain else 2))
    return fields | {"has_certificate": True, "certificate_decay": decay, "certificate": compile_slacks(equations)}


@once_per_system
def compile_backup(equations: Equations) -> Traced:
    """`backup(x, u_last, p, t, out)`"""
    return equations.compile([equations.x, equations.u], [equations.block(equations.policy)])


@once_per_system
def compile_slacks(equations: Equations) -> Traced:
    """`certificate(x, u, d_hat, e, bound, p, margin, t, out)`"""
    margin, blocks = ca.SX.sym("margin"), []
    for name, (lower_bound, family) in equations.certificates.items():
        now = ca.mmin(equations.constraints[name].values)
        blocks.append(equations.block(lower_bound - ca.fmin(ca.fmax(NO_NEARER * now, 0), margin), family))
    tube = [equations.d, equations.error, equations.bound]
    return equations.compile([equations.x, equations.u, *tube], blocks, [margin])

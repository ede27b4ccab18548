"""`World`: everything about an environment that does not change from one episode to the next."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from doicbf_gym.envs.core.braking import VehicleBackup
from doicbf_gym.envs.core.disturbances import Kind
from doicbf_gym.envs.core.records import Episode, Task
from doicbf_gym.errors import Error, unknown
from doicbf_gym.filter.program import compile_backup, compile_slacks
from doicbf_gym.model import System, validation
from doicbf_gym.model.flow import compile_flow
from doicbf_gym.model.system import delay_steps, equations, noise_bounds
from doicbf_gym.native import Table, Vector
from doicbf_gym.roads import Path

_BRAKING_TO_SPARE = 0.05  # m/s^2


@dataclasses.dataclass(frozen=True)
class World:
    system: System
    task: Table
    episode: type[Episode]
    duration: float | None = None
    """Of the recorded trace, if one is played."""
    obstacles: int | None = None
    """How many are drawn at a reset, if they can change."""
    path: Path | None = None
    """Unless each episode has its own."""

    def reserve(self, episodes: Table, obstacles: int) -> None:
        """Makes room in the vectors that a vehicle adds to its episodes."""

    def parameters(self, episodes: Table, row: int) -> dict[str, Vector]:
        """An episode's values of the system's parameters."""
        layout = equations(self.system).parameters
        return {name: layout.rows(name, episodes.p[row]).copy() for name in layout.families}

    def path_of(self, episodes: Table, row: int) -> Path | None:
        return self.path


def make_task(
    record: type[Task],
    system: System,
    *,
    disturbance: Any,
    generated: int,
    terminates: Any,
    start: Sequence[float] | None = None,
    **fields: Any,
) -> Table:
    """A vehicle's task, with the fields that follow from its system filled in."""
    model, backup = equations(system), system.backup
    assert isinstance(backup, VehicleBackup)
    kind, level = _disturbance(disturbance, generated)
    return Table(
        record,
        flow=compile_flow(model),
        stop_count=len(backup.stops),
        stops=np.array(backup.stops, dtype=int),
        most_change=system.input_rate * system.dt,
        terminates=validation.flag("terminate_on_collision", terminates),
        fixed_start=start is not None,
        start=start or (),
        noisy=system.noise.any(),
        noise=system.noise,
        delay=system.delay,
        kind=kind,
        level=level,
        generated=generated,
        bound=model.k0,
        rate=model.k1,
        margin=backup.margin,
        backup=compile_backup(model),
        certificate=compile_slacks(model),
        has_drive="drive" in fields,
        **fields,
    )


def faults(noise: Any, delay: Any, states: int) -> dict[str, Any]:
    """The keywords `noise` and `delay`, checked, in a form by which systems can be cached."""
    return {"noise": tuple(noise_bounds(noise, states).tolist()), "delay": delay_steps(delay)}


def member(what: str, name: Any, choices: Any) -> Any:
    """The member of an enumeration that a keyword names, in lower case."""
    names = {choice.name.lower(): choice for choice in choices}
    if not isinstance(name, str) or name not in names:
        raise unknown(what, name, names)
    return names[name]


def require_brakes(brakes: float, bound: float, advice: str) -> None:
    if bound > brakes - _BRAKING_TO_SPARE:
        raise Error(
            f"A disturbance of up to {bound:.3g} m/s^2 leaves too little of the brakes' {brakes:.3g} m/s^2 to "
            f"stop with, so no filter can promise safety. {advice}"
        )


def _disturbance(value: Any, channels: int) -> tuple[Kind, Any]:
    if isinstance(value, str):
        return member("disturbance", value, Kind), np.zeros(channels)
    return Kind.NONE, validation.array("A fixed disturbance", np.atleast_1d(value), (channels,))

"""`VectorSafetyFilterWrapper`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike

from doicbf_gym.errors import Error
from doicbf_gym.filter.bank import write
from doicbf_gym.filter.options import Options
from doicbf_gym.model import System
from doicbf_gym.model.parts import Gains
from doicbf_gym.wrappers.fitting import Fitting, add_masks
from doicbf_gym.wrappers.single import require_functions


class VectorSafetyFilterWrapper(VectorWrapper):
    """Filters every environment of a `VectorEnv` in one compiled call, in any autoreset mode.

    The keywords and `info` keys are those of `SafetyFilterWrapper`, except that:

    Args:
        system: by default the sub-environments' `system`.
        state: `envs -> one row for each environment`, by default the sub-environments' `state`.
        parameters: `envs -> one dict for each environment`, read after a reset.

    In `SAME_STEP` mode an episode's last state is gone before the filter can read it. Unless the environment
    reports `margins`, those of that one step end at the state that the model predicts.
    """

    def __init__(
        self,
        env: VectorEnv,
        method: str = "doicbf",
        *,
        guard: bool | None = None,
        system: System | None = None,
        state: Callable[[VectorEnv], ArrayLike] | None = None,
        parameters: Callable[[VectorEnv], Sequence[Mapping[str, ArrayLike]]] | None = None,
        gains: Mapping[str, Gains] | None = None,
        observer_gain: ArrayLike | None = None,
        action_mode: str = "input",
        error_bound: str = "tight",
        penalty: float = 0.0,
        observe_filter: bool = False,
    ) -> None:
        if not isinstance(env, VectorEnv):
            raise Error(f"Expected a Gymnasium VectorEnv, not {env!r}. For one Env use SafetyFilterWrapper.")
        super().__init__(env)
        require_functions(state=state, parameters=parameters)
        self._state, self._parameters = state, parameters
        self._mode = AutoresetMode(env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP))
        self._own_parameters = self._first("system") is not None and self._has("parameters")
        self._fitting = fitting = Fitting(
            self._first("system") if system is None else system,
            Options(method, guard, gains, observer_gain, action_mode, error_bound),
            penalty,
            observe_filter,
            (env.single_observation_space, env.single_action_space),
            self._first("dt"),
        )
        self.system, self.action_mode = fitting.system, action_mode
        self.single_observation_space, self.single_action_space = fitting.observation_space, fitting.action_space
        self.observation_space = batch_space(fitting.observation_space, self.num_envs)
        self.action_space = batch_space(fitting.action_space, self.num_envs)
        self._bank = fitting.make_bank(self.num_envs)
        if hasattr(env.unwrapped, "_show_filter"):
            env.unwrapped._show_filter(self._bank)
        self._ended: Any = None  # Which episodes the next step resets, once there are episodes

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        everyone = np.ones(self.num_envs, dtype=bool)
        rows = np.array((options or {}).get("reset_mask", everyone))
        observations, infos = self.env.reset(seed=seed, options=options and dict(options))
        if self._state is None and not self._has("state"):
            raise Error("The environments have no `state` attribute. Pass state=lambda envs: ... to read it.")
        self._bank.memory.audits[:] = "margins" not in infos
        self._absorb(rows)
        self._ended = ~everyone if self._ended is None else self._ended & ~rows
        return self._extend(observations), infos | self._report(self._fitting.input_dtype, infos, rows)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._ended is None:
            raise Error("The filter has no state yet. Call reset() first.")
        bank, fitting = self._bank, self._fitting
        write(bank.memory.request, actions, "The action")
        bank.act()
        dtype = fitting.applied_dtype(actions)
        observations, rewards, terminated, truncated, infos = self.env.step(bank.memory.u.astype(dtype))
        ended, restarted = np.logical_or(terminated, truncated), self._ended
        penalties = np.where(restarted, 0.0, fitting.penalty * bank.memory.correction**2)
        if self._mode == AutoresetMode.NEXT_STEP:
            self._ended = ended
        if self._mode == AutoresetMode.SAME_STEP and ended.any():
            infos, restarted = self._finish(infos, ended, dtype), ended
        self._absorb(restarted)
        infos = infos | self._report(dtype, infos, np.ones(self.num_envs, dtype=bool))
        return self._extend(observations), rewards - penalties, terminated, truncated, infos

    def _finish(self, infos: dict[str, Any], ended: Any, dtype: Any) -> dict[str, Any]:
        """Adds the filter's part of `final_info` and `final_obs`."""
        memory, final = self._bank.memory, infos.get("final_info", {})
        write(memory.measured, self._read_states(), "The state")
        if np.shape(final.get("state")) == memory.measured.shape and self._state is None:
            memory.measured[ended] = final["state"][ended]
        else:
            memory.unmeasured[ended] = True
        self._bank.absorb()
        infos = infos | {"final_info": final | self._report(dtype, final, ended), "_final_info": ended.copy()}
        if self._fitting.observe_filter:
            for row in np.flatnonzero(ended):
                last = infos["final_obs"][row]
                infos["final_obs"][row] = self._fitting.observe(last, memory.d_hat[row], memory.e[row])
        return infos

    def _absorb(self, restarted: Any) -> None:
        states = self._read_states()
        if restarted.any() and (self._parameters or self._own_parameters):
            values = self._parameters(self.env) if self._parameters else self._each("parameters")
            if len(values) != self.num_envs or isinstance(values, Mapping):
                raise Error(f"parameters must give a list of {self.num_envs} dicts, not {values!r}.")
            for row in np.flatnonzero(restarted).tolist():
                self._bank.restart(row, states, None, values[row])
        elif restarted.any():
            self._bank.restart(restarted, states)
        write(self._bank.memory.measured, states, "The state")
        self._bank.absorb()

    def _report(self, dtype: Any, infos: dict[str, Any], rows: Any) -> dict[str, Any]:
        report, margins = self._fitting.report(self._bank, dtype), self._bank.memory.margins
        if "margins" not in infos:
            report["margins"] = dict(zip(self.system.constraints, margins.T.copy(), strict=True))
        if "cost" not in infos:
            report["cost"] = (margins.min(axis=1) < 0).astype(float)
        return add_masks(report, rows)

    def _extend(self, observations: Any) -> Any:
        memory, fitting = self._bank.memory, self._fitting
        return fitting.observe(observations, memory.d_hat, memory.e) if fitting.observe_filter else observations

    def _read_states(self) -> Any:
        return np.asarray(self._each("state") if self._state is None else self._state(self.env))

    def _each(self, name: str) -> Any:
        """An attribute of each sub-environment. A native vector environment holds them all in one."""
        envs: Any = self.env.unwrapped
        return getattr(envs, name) if hasattr(envs, name) else envs.get_attr(name)

    def _has(self, name: str) -> bool:
        """Asks first, since a failed lookup would end an asynchronous environment's workers."""
        envs: Any = self.env.unwrapped
        return hasattr(envs, name) or (hasattr(envs, "call") and all(envs.call("has_wrapper_attr", name)))

    def _first(self, name: str) -> Any:
        """An attribute that the sub-environments share, or None."""
        values = self._each(name) if self._has(name) else None
        return values[0] if isinstance(values, tuple) else values

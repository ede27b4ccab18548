"""The log of training."""

import collections
import csv
import math
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.callbacks import BaseCallback

from doicbf_gym.errors import Error
from doicbf_gym.filter import Alarm, Status
from doicbf_gym.formats import replacing
from doicbf_gym.model import validation


class SafetyCallback(BaseCallback):
    """Logs violations, corrections, and the task's return apart from the filter's penalty.

    Each row goes to the model's logger under `safety/`, and so to TensorBoard if the model has a `tensorboard_log`.
    What the environment does not report is left empty: without `info["cost"]`, violations are unknown, not zero.

    | column | meaning |
    | --- | --- |
    | `steps`, `episodes` | taken and ended so far |
    | `violations`, `violating_episodes` | steps with a cost so far, and the episodes that had one, ended or not |
    | `task_return`, `penalised_return` | without and with the penalty, and never normalised: the mean of the |
    | | latest episodes, as many as there are environments and at least 10 |
    | `corrected_share` | of the steps since the last row, those whose action the filter changed |
    | `guarded_share`, `infeasible_share` | likewise, those with that `Status` |
    | `mean_correction`, `least_margin` | over the steps since the last row |
    | `lost_guarantees` | the episodes so far in which an alarm cleared `guaranteed`, ended or not |
    | `lost_to_bound`, `lost_to_state_jump`, ... | those episodes by their first `Alarm`, one column for each |

    Args:
        file: a CSV to write too. One that exists is never replaced: it is continued, by a model that has
            reached its last row (`learn(..., reset_num_timesteps=False)`).
        interval: the least number of steps between rows. A row is written between rollouts, and at the end.
    """

    _COUNTS = ("steps", "episodes", "violations", "violating_episodes")
    _CAUSES = {alarm.value: f"lost_to_{alarm.name.lower()}" for alarm in Alarm if alarm}
    _LOSSES = ("lost_guarantees", *_CAUSES.values())
    _TOTALS = (*_COUNTS, *_LOSSES)
    _RETURNS = ("task_return", "penalised_return")
    _FILTERING = ("corrected_share", "guarded_share", "infeasible_share", "mean_correction")
    _COLUMNS = (*_COUNTS, *_RETURNS, *_FILTERING, "least_margin", *_LOSSES)  # New ones go at the end.

    def __init__(self, file: str | os.PathLike[str] | None = None, interval: int = 10_000) -> None:
        super().__init__()
        self._file, self._interval = None if file is None else Path(file), validation.whole("interval", interval)
        self._latest: dict[str, Any] = {}
        self._unwritten = ""
        self._returns = np.zeros((0, 2))  # Of each episode in progress, as in _RETURNS

    def _on_training_start(self) -> None:
        if self._file is not None:
            self._latest = self._open(self._file)
        elif self.num_timesteps < self._latest.get("steps", 0):
            self._latest = {}
        self._totals = collections.Counter({name: self._latest[name] for name in self._TOTALS if name in self._latest})
        self._totals["steps"] = self.num_timesteps
        size = self.training_env.num_envs
        if self.num_timesteps == 0 or len(self._returns) != size:  # Otherwise the episodes in progress go on.
            self._returns, self._violated = np.zeros((size, 2)), np.zeros(size, dtype=bool)
            self._alarmed = np.zeros(size, dtype=bool)
            self._ended: collections.deque[Any] = collections.deque(maxlen=max(size, 10))
        self._filtering: list[tuple[Any, ...]] = []
        self._least = math.inf

    def _on_step(self) -> bool:
        infos, ended, normaliser = self.locals["infos"], self.locals["dones"], self.model.get_vec_normalize_env()
        rewards = self.locals["rewards"] if normaliser is None else normaliser.get_original_reward()
        self._returns += rewards[:, None]
        if "filter_status" in infos[0]:
            status, correction, penalty = (
                np.array([info[key] for info in infos]) for key in ("filter_status", "correction", "penalty")
            )
            self._returns[:, 0] += penalty
            self._filtering.append((correction > 0, status == Status.GUARDED, status == Status.INFEASIBLE, correction))
        if "alarm" in infos[0]:
            self._count_alarms([info["alarm"] for info in infos])
        if costs := [info["cost"] for info in infos if "cost" in info]:
            costs = costs if len(costs) == len(infos) else [info.get("cost", 0) for info in infos]
            violating = ~(np.array(costs) <= 0)  # NaN too
            self._totals["violations"] += int(violating.sum())
            self._totals["violating_episodes"] += int((violating & ~self._violated).sum())
            self._violated |= violating
        if isinstance(infos[0].get("margins"), dict):
            least = np.min([margin for info in infos for margin in info["margins"].values()], initial=self._least)
            self._least = -math.inf if math.isnan(least) else least
        self._totals["episodes"] += int(ended.sum())
        self._ended.extend(self._returns[ended])
        self._returns[ended], self._violated[ended], self._alarmed[ended] = 0.0, False, False
        return True

    def _count_alarms(self, alarms: list[int]) -> None:
        if "lost_guarantees" not in self._totals:
            self._totals.update(dict.fromkeys(self._LOSSES, 0))
        for row in np.flatnonzero(np.logical_and(alarms, ~self._alarmed)) if any(alarms) else ():
            self._totals.update(("lost_guarantees", self._CAUSES[alarms[row]]))
            self._alarmed[row] = True

    def _on_rollout_start(self) -> None:
        if self.num_timesteps >= self._totals["steps"] + self._interval:
            self._write_row()

    def _on_training_end(self) -> None:
        if self.num_timesteps > self._totals["steps"]:
            self._write_row()

    def _write_row(self) -> None:
        self._totals["steps"] = self.num_timesteps
        row: dict[str, Any] = dict(self._totals)
        if self._ended:
            row |= zip(self._RETURNS, np.mean(self._ended, axis=0).tolist(), strict=True)
        if self._filtering:
            row |= zip(self._FILTERING, np.mean(self._filtering, axis=(0, 2)).tolist(), strict=True)
        if self._least < math.inf:
            row["least_margin"] = float(self._least)
        self._latest, self._filtering, self._least = row, [], math.inf
        if self._file is not None:
            cells = (row.get(name, "") for name in self._COLUMNS)
            line = ",".join(f"{cell:.6g}" if isinstance(cell, float) else str(cell) for cell in cells)
            self._unwritten += f"{line}\n"
            self._append(self._file)
        for name in row.keys() - {"steps"}:
            if row[name] or name not in self._CAUSES.values():
                self.logger.record(f"safety/{name}", row[name])
        self.logger.record("time/total_timesteps", self.num_timesteps, exclude="tensorboard")  # Tables ignore dump's.
        self.logger.dump(self.num_timesteps)

    def _append(self, file: Path) -> None:
        """On Windows, a spreadsheet locks the file that it shows. That must not end the training."""
        try:
            with file.open("a", encoding="utf-8", newline="") as stream:
                stream.write(self._unwritten)
            self._unwritten = ""
        except PermissionError:
            warnings.warn(f"Cannot add to the log {file}. Close it, or its last rows will be lost.", stacklevel=2)

    def _open(self, file: Path) -> dict[str, int]:
        """Starts the file, or reads the totals from which it goes on."""
        if not file.exists() or not file.stat().st_size:
            file.parent.mkdir(parents=True, exist_ok=True)
            file.write_text(",".join(self._COLUMNS) + "\n", encoding="utf-8", newline="")
        advice = "Give the callback a new file."
        try:
            header, *rows = csv.reader(file.read_text(encoding="utf-8").splitlines())
            last = dict(zip(header, rows[-1], strict=True)) if rows else {}
            totals = {name: int(last[name]) for name in self._TOTALS if last.get(name)}
        except (ValueError, csv.Error):
            header = []
        if "least_margin" not in header or tuple(header) != self._COLUMNS[: len(header)]:
            raise Error(f"{file} exists, and is not a log that this callback can continue. {advice}")
        if totals.get("steps", 0) > self.num_timesteps:
            raise Error(
                f"{file} already logs {totals['steps']} steps, but the model is at {self.num_timesteps}. {advice}"
            )
        if missing := len(self._COLUMNS) - len(header):  # An earlier release wrote it.
            lines = [",".join(self._COLUMNS), *(",".join(row) + "," * missing for row in rows)]
            with replacing(file) as stream:
                stream.write("".join(f"{line}\n" for line in lines).encode())
        return totals

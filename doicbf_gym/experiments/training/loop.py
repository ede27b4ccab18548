"""One stretch of training, from a run's last checkpoint to its last step."""

import contextlib
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat

from doicbf_gym.errors import Error
from doicbf_gym.experiments.training.algorithms import NoiseSchedule, StoreApplied, export, make_learner
from doicbf_gym.experiments.training.checkpoints import Checkpoint, save_checkpoint
from doicbf_gym.experiments.training.config import Config
from doicbf_gym.experiments.training.folder import POLICY_FILE, PROGRESS_FILE, TENSORBOARD_FOLDER, describe
from doicbf_gym.formats import replacing
from doicbf_gym.sb3 import SafetyCallback

CHECKPOINT_SECONDS = 15.0
_ROWS, _LONGEST_ROW = 100, 20_000  # The log has about so many rows, and more if they would be so many steps apart.
_ONE_AT_A_TIME = threading.Lock()


def learn(config: Config, env_keywords: dict[str, Any], folder: Path, tensorboard: bool) -> None:
    checkpoint = Checkpoint(folder)
    # Environment i gets seed + i, so runs seeded 0 and 1 would share all their episodes but one.
    seed = int(np.random.SeedSequence([config.seed, checkpoint.steps]).generate_state(1)[0] >> 1)
    with _torch_to_ourselves():
        learner = make_learner(config, env_keywords, seed)
        with contextlib.closing(learner.env):
            describe(folder, config, (checkpoint.steps, seed))
            checkpoint.restore(learner)
            outputs: list[Any] = [TensorBoardOutputFormat(str(folder / TENSORBOARD_FOLDER))] if tensorboard else []
            learner.set_logger(Logger(None, outputs))
            with contextlib.closing(learner.logger):
                _run(learner, config, _Keeper(config, folder))


def _run(learner: Any, config: Config, keeper: "_Keeper") -> None:
    callbacks: list[Any] = [keeper, StoreApplied()] if config.store_action == "applied" else [keeper]
    if config.recipe.get("log_std_drop"):
        callbacks.append(NoiseSchedule(config))
    try:
        learner.learn(max(config.steps - learner.num_timesteps, 0), callbacks, reset_num_timesteps=False)
    except KeyboardInterrupt:
        if keeper.n_calls:
            keeper.on_training_end()
        raise
    except (ValueError, Error):  # How torch and the filter refuse an action that is NaN
        _require_finite(learner)
        raise


class _Keeper(SafetyCallback):
    """Also saves the run. It does so just after a row of the log, so that the two agree."""

    def __init__(self, config: Config, folder: Path) -> None:
        super().__init__(folder / PROGRESS_FILE, int(np.clip(config.steps // _ROWS, 1, _LONGEST_ROW)))
        self._config, self._folder = config, folder
        self._saved_at = time.monotonic()

    def _on_step(self) -> bool:
        envs: Any = self.training_env
        if not (np.isfinite(envs.old_obs).all() and np.isfinite(envs.old_reward).all()):
            raise Error(
                f"The environment gave an observation or a reward that is not finite at step {self.num_timesteps}."
            )
        return super()._on_step()

    def _write_row(self) -> None:
        super()._write_row()
        if time.monotonic() - self._saved_at >= CHECKPOINT_SECONDS:
            self._save()

    def _on_training_end(self) -> None:
        super()._on_training_end()
        self._save()

    def _save(self) -> None:
        _require_finite(self.model)
        save_checkpoint(self._folder, self.model)
        with replacing(self._folder / POLICY_FILE) as stream:
            export(self.model, self._config).save(stream)
        self._saved_at = time.monotonic()


def _require_finite(learner: Any) -> None:
    if not all(weights.isfinite().all() for weights in learner.policy.parameters()):
        raise Error(f"Training diverged by step {learner.num_timesteps}. Lower learning_rate, or scale the rewards.")


@contextlib.contextmanager
def _torch_to_ourselves() -> Iterator[None]:
    """Makes a run depend on its seed alone: SB3 draws from the process's generators, and threads reorder sums."""
    with _ONE_AT_A_TIME:
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)

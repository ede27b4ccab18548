"""`train`: one run, from its arguments to its folder."""

import contextlib
import importlib.util
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

from doicbf_gym.envs.making import EnvSource
from doicbf_gym.errors import Error
from doicbf_gym.experiments.training.config import Config
from doicbf_gym.experiments.training.folder import claimed, needs_training
from doicbf_gym.experiments.training.recipes import RecipeSource, make_recipe


def train(
    env: EnvSource,
    out: str | os.PathLike[str],
    *,
    algorithm: str = "ppo",
    filter: str | None = None,
    steps: int | None = None,
    seed: int = 0,
    penalty: float = 0.0,
    observe_filter: bool = False,
    store_action: str = "proposed",
    keywords: Mapping[str, Any] | None = None,
    recipe: RecipeSource = None,
    resume: bool = False,
    tensorboard: bool = False,
    progress: bool = True,
) -> Path:
    """Trains an agent, and returns the run folder, which `load_policy` opens.

    Args:
        env: "acc", "bicycle", a Gymnasium id, "module:function", or a function that makes an environment.
        out: a new or empty folder.
        algorithm: "ppo", "sac", "td3" or "ppo-lagrangian".
        filter: a method, which may end in "-guarded" or "-unguarded". By default "doicbf", or "none" for
            PPO-Lagrangian. With `penalty` and `observe_filter`, it overrides a filter that `env` already has.
        steps: by default the recipe's. Training ends with the rollout that reaches it. Zero saves an untrained policy.
        penalty, observe_filter: as in `SafetyFilterWrapper`.
        store_action: whether SAC and TD3 learn from the "proposed" action or from the "applied" one.
        keywords: of the environment, and any others of its filter.
        recipe: a TOML file, or a dict, of changes to the default hyperparameters.
        resume: goes on with the run in `out`, if there is one. Only `steps` may differ from before.
        tensorboard: also logs to `out`/tensorboard.
        progress: shows a bar on standard error.
    """
    hyperparameters = make_recipe(algorithm, recipe)
    recipe_steps = hyperparameters.pop("steps")
    config = Config(
        env=env,
        algorithm=algorithm,
        filter=("none" if algorithm == "ppo-lagrangian" else "doicbf") if filter is None else filter,
        steps=recipe_steps if steps is None else steps,
        seed=seed,
        penalty=penalty,
        observe_filter=observe_filter,
        store_action=store_action,
        keywords=dict(keywords or {}),
        recipe=hyperparameters,
    )
    if tensorboard and importlib.util.find_spec("tensorboard") is None:
        raise Error("TensorBoard is not installed. Run: pip install 'doicbf-gym[tensorboard]'")
    folder = Path(out)
    if not needs_training(folder, config, resume):
        return folder
    env_keywords = config.env_keywords()

    from doicbf_gym.experiments.training.learning import learn

    with claimed(folder), _progress_bar(config, progress) as report:
        if needs_training(folder, config, resume):  # Another process may have been here since.
            learn(config, env_keywords, folder, tensorboard, report)
    return folder


def summarise(row: Mapping[str, Any]) -> str:
    """A row of the log, in a few words."""
    forms = {"task_return": "return {:.1f}", "violations": "{:,.0f} violations", "corrected_share": "{:.0%} corrected"}
    return ", ".join(form.format(float(row[name])) for name, form in forms.items() if row.get(name, "") != "")


@contextlib.contextmanager
def _progress_bar(config: Config, shown: bool) -> Iterator[Callable[[dict[str, Any]], None]]:
    """Where standard error is not a terminal, a line at each tenth of the way stands in for the bar."""
    console, tenths = Console(stderr=True, quiet=not shown, markup=False, highlight=False), 0
    columns = TextColumn(config.algorithm), BarColumn(20), MofNCompleteColumn(), TimeRemainingColumn()
    with Progress(*columns, "{task.description}", console=console, disable=not (shown and console.is_terminal)) as bar:
        task = bar.add_task("", total=config.steps)

        def report(row: dict[str, Any]) -> None:
            nonlocal tenths
            bar.update(task, completed=min(row["steps"], config.steps), description=summarise(row))
            before, tenths = tenths, 10 * row["steps"] // config.steps
            if tenths > before and not console.is_terminal:
                console.print(f"{row['steps']:,} steps: {summarise(row)}")

        yield report

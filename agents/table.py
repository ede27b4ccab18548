"""Benchmarks the reference policies, and rewrites the tables of results in docs/training.md."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from scipy import stats

import doicbf_gym as dg
from doicbf_gym.cli.options import Workers
from doicbf_gym.experiments.training.folder import runs_in
from doicbf_gym.experiments.training.watching import last_row

HERE = Path(__file__).resolve().parent
ENVS = ("acc", "bicycle")
AGENTS = {  # By folder: the row's title, and the filter that the agent is judged behind
    "nominal": ("Nominal controller", "doicbf"),
    "filtered": ("PPO", "doicbf"),
    "penalty-3": ("PPO, penalty 3", "doicbf"),
    "penalty-30": ("PPO, penalty 30", "doicbf"),
    "nominal-robust": ("Nominal controller, `robust`", "robust"),
    "robust": ("PPO, `robust`", "robust"),
    "unfiltered": ("PPO, trained unfiltered", "doicbf"),
    "lagrangian": ("PPO-Lagrangian", "doicbf"),
    "sac": ("SAC", "doicbf"),
    "sac-applied": ("SAC, applied action", "doicbf"),
    "td3": ("TD3", "doicbf"),
    "td3-applied": ("TD3, applied action", "doicbf"),
    "untrained": ("Untrained network", "doicbf"),
}
RIVALS = ("nominal", "robust", "unfiltered", "lagrangian")
HEADINGS = (
    *("Agent", "Violating episodes in training", "Return", "Violating", "Corrected"),
    *("Return, filter removed", "Violating, filter removed"),
)


class Agent:
    """One row: the seeds of one kind of agent, behind its filter and with the filter removed."""

    def __init__(self, env: str, folder: Path, episodes: int, workers: int | None) -> None:
        self.title, self.filter = AGENTS[folder.name]
        nominal = folder.name.startswith("nominal")
        self.logs = [last_row(run) for run in runs_in(folder)]
        self.results = dg.bench(
            env, "nominal" if nominal else folder, [self.filter, "none"], episodes=episodes, workers=workers
        )
        if self.results.failures:
            raise dg.Error(f"The benchmark of {folder} failed: {self.results.failures}")

    def column(self, name: str, filter: str) -> Any:
        """One figure for each seed of training."""
        return np.array([row[name] for row in self.results.summary if row["filter"] == filter])

    def returns(self) -> Any:
        """Behind the filter, by seed of training and then by episode."""
        rows = [row["return"] for row in self.results.episodes if row["filter"] == self.filter]
        return np.reshape(rows, (len(self.column("return", self.filter)), -1))

    def row(self) -> list[str]:
        training = ", ".join(f"{log['violating_episodes']:.0f}" for log in self.logs if log) or "-"
        corrected = f"{self.column('corrected_share', self.filter).mean():.0%}"
        return [self.title, training, *self._outcome(self.filter), corrected, *self._outcome("none")]

    def _outcome(self, filter: str) -> tuple[str, str]:
        returns = self.column("return", filter)
        spread = f" ± {returns.std(ddof=1):.1f}" if len(returns) > 1 else ""
        violating, episodes = (self.column(name, filter).sum() for name in ("violating_episodes", "episodes"))
        return f"{returns.mean():.1f}{spread}", f"{violating}/{episodes}"


def difference(first: Agent, second: Agent) -> str:
    """Paired by episode, with Student's 95% interval over the seeds of training."""
    gains = (first.returns() - second.returns()).mean(axis=1)
    return f"{gains.mean():+.1f} ± {stats.t.ppf(0.975, len(gains) - 1) * stats.sem(gains):.1f}"


def markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [headings, ["---", *["---:"] * (len(headings) - 1)], *rows]
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def main(
    runs: Annotated[Path, typer.Option(help="The folder that train.sh filled.")] = HERE,
    page: Annotated[Path, typer.Option(help="Whose tables to rewrite.")] = HERE.parent / "docs" / "training.md",
    episodes: int = 200,
    workers: Workers = None,
) -> None:
    """Benchmark the reference policies, and rewrite the tables of results."""
    agents = {env: {name: Agent(env, runs / env / name, episodes, workers) for name in AGENTS} for env in ENVS}
    tables = {env: markdown(HEADINGS, (agent.row() for agent in agents[env].values())) for env in ENVS}
    tables["differences"] = markdown(
        ("PPO behind `doicbf` earns more than", *ENVS),
        (
            [AGENTS[rival][0], *(difference(agents[env]["filtered"], agents[env][rival]) for env in ENVS)]
            for rival in RIVALS
        ),
    )
    text = page.read_text(encoding="utf-8")
    for name, table in tables.items():
        print(f"{name}\n{table}")
        text, found = re.subn(rf"(<!-- table: {name} -->\n)(\|.*\n)*", rf"\g<1>{table}", text)
        if not found:
            raise dg.Error(f"{page} has no line <!-- table: {name} --> to put the table under.")
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    typer.run(main)

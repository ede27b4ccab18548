"""Judges every run in a folder, updates its row of results.csv, and redraws the tables and the plot of the results.

Rows whose runs are not in the folder are kept, so the repository need not hold every policy.
"""

import csv
import re
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer
from matplotlib.figure import Figure

import doicbf_gym as dg
from doicbf_gym.cli.options import Workers
from doicbf_gym.experiments.training.folder import runs_in
from doicbf_gym.experiments.training.progress import last_row

HERE = Path(__file__).resolve().parent
RESULTS = HERE / "results.csv"
ENVS = ("acc", "bicycle-v1", "bicycle")
AGENTS = {  # By folder
    "nominal": "Nominal controller",
    "filtered": "PPO",
    "guided": "Guided PPO",
    "penalty-3": "PPO, penalty 3",
    "penalty-30": "PPO, penalty 30",
    "lagrangian": "PPO-Lagrangian",
    "filtered-long": "PPO, long",
    "lagrangian-long": "PPO-Lagrangian, long",
    "unfiltered": "PPO, no filter in training",
    "robust": "PPO, behind `robust`",
    "sac": "SAC",
    "sac-applied": "SAC, applied action",
    "td3": "TD3",
    "td3-applied": "TD3, applied action",
    "untrained": "Untrained network",
}
PANELS = {"acc": "ACC-v0", "bicycle-v1": "Bicycle-v1"}
MARKS = {  # Okabe and Ito's colours
    "filtered": ("#555555", "o"),
    "guided": ("#0072b2", "*"),
    "penalty-3": ("#e69f00", "v"),
    "penalty-30": ("#d55e00", "^"),
    "lagrangian": ("#009e73", "s"),
    "filtered-long": ("#555555", "P"),
    "lagrangian-long": ("#009e73", "D"),
}
Row = dict[str, Any]


def judge(env: str, agent: str, run: Path | None, episodes: int, workers: int | None) -> Row:
    """Behind the filter and with it removed. The nominal controller has no run."""
    filters = ["robust" if agent == "robust" else "doicbf", "none"]
    results = dg.bench(env, run or agent, filters, episodes=episodes, workers=workers, progress=False)
    if results.failures:
        raise dg.Error(f"The benchmark of {run or agent} failed: {results.failures}")
    (behind, bare), log = results.summary, last_row(run) if run else {}
    return (
        {"env": env, "agent": agent, "seed": str(dg.load_policy(run).config["seed"] if run else 0)}
        | {f"training_{name}": int(log.get(name, 0)) for name in ("steps", "episodes", "violating_episodes")}
        | {name: round(behind[name], 3) for name in ("episodes", "return", "violating_episodes", "corrected_share")}
        | {f"unfiltered_{name}": round(bare[name], 3) for name in ("return", "violating_episodes")}
    )


def store(row: Row) -> None:
    rows = {(each["env"], each["agent"], each["seed"]): each for each in (*read_results(), row)}
    with RESULTS.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(stream, row, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows[key] for key in sorted(rows))


def read_results() -> list[Row]:
    with RESULTS.open(encoding="utf-8", newline="") as stream:
        return list(csv.DictReader(stream))


def column(rows: list[Row], env: str, agent: str, name: str) -> Any:
    return np.array([float(row[name]) for row in rows if (row["env"], row["agent"]) == (env, agent)])


def table(rows: list[Row], env: str) -> str:
    lines = [
        ["Agent", "Seeds", "Violating in training", "Return", "Corrected", "Return, no filter", "Violating, no filter"],
        ["---", *["---:"] * 6],
    ]
    for agent, title in AGENTS.items():
        episodes, training, corrected, bare, *returns = (
            column(rows, env, agent, name)
            for name in (
                *("episodes", "training_violating_episodes", "corrected_share", "unfiltered_violating_episodes"),
                *("return", "unfiltered_return"),
            )
        )
        if episodes.size:
            behind, alone = (f"{r.mean():.0f}" + (f" ± {r.std(ddof=1):.0f}" if r.size > 1 else "") for r in returns)
            learnt = ["-", "-"] if agent == "nominal" else [str(episodes.size), f"{training.mean():,.0f}"]
            lines.append(
                [title, *learnt, behind, f"{corrected.mean():.0%}", alone, f"{bare.sum() / episodes.sum():.1%}"]
            )
    return "".join(f"| {' | '.join(cells)} |\n" for cells in lines)


def plot(rows: list[Row]) -> Figure:
    figure = Figure(figsize=(10, 5), layout="constrained")
    for axes, (env, title) in zip(figure.subplots(1, len(PANELS)), PANELS.items(), strict=True):
        plain = column(rows, env, "filtered", "return")
        for agent, (colour, marker) in MARKS.items():
            if not (returns := column(rows, env, agent, "return")).size:
                continue
            x = 100 * column(rows, env, agent, "unfiltered_violating_episodes") / column(rows, env, agent, "episodes")
            y, training = 100 * returns / plain.mean(), column(rows, env, agent, "training_violating_episodes")
            size, label = 2.0 if marker == "*" else 1.0, f"{AGENTS[agent]}: {training.mean():,.0f}"
            axes.scatter(x, y, 20 * size, colour, marker=marker, alpha=0.45, linewidths=0)
            axes.scatter(x.mean(), y.mean(), 110 * size, colour, marker=marker, label=label, edgecolors="white")
        axes.set(xlabel="Episodes that violate with the filter removed (%)", xlim=(-4, 104))
        axes.set(ylabel="Return behind the filter (% of PPO's)")
        axes.set_title(title, loc="left")
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        heading = "Violating episodes in one training run"
        axes.legend(title=heading, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False)
    return figure


def main(
    runs: Annotated[Path, typer.Option(help="The folder that train.sh filled.")] = HERE,
    page: Annotated[Path, typer.Option(help="Whose tables to rewrite.")] = HERE.parent / "docs" / "training.md",
    episodes: int = 200,
    workers: Workers = 0,
) -> None:
    """Judge the runs, and rewrite the tables and the plot."""
    for env in (env for env in ENVS if (runs / env).is_dir()):
        store(judge(env, "nominal", None, episodes, workers))
        for agent in AGENTS:
            for run in runs_in(runs / env / agent):
                store(judge(env, agent, run, episodes, workers))
    rows, text = read_results(), page.read_text(encoding="utf-8")
    for env in ENVS:
        print(f"{env}\n{table(rows, env)}")
        text = re.sub(rf"(<!-- table: {env} -->\n)(\|.*\n)*", rf"\g<1>{table(rows, env)}", text)
    page.write_text(text, encoding="utf-8")
    if all(column(rows, env, "filtered", "return").size for env in PANELS):
        (page.parent / "images").mkdir(exist_ok=True)
        plot(rows).savefig(page.parent / "images" / "independence.png", dpi=110)


if __name__ == "__main__":
    typer.run(main)

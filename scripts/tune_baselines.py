"""Searches the class-K gains of each method with the same budget and the same criterion.

The criterion is the safe return: the nominal policy's mean return, with an episode that violates a constraint
counted as zero. (A hostile policy's return would reward a filter for driving in its place.) A smaller share of
violating steps breaks a tie. The first round tries the environment's own gains and random ones, and each later round
varies the best so far by less. The winners are then judged on seeds that the search never met.

    python scripts/tune_baselines.py [--env acc] [--filter cbf] [--rounds 6] [--candidates 20] [--episodes 100]
"""

from typing import Annotated, Any

import numpy as np
import typer
from scipy import stats

import doicbf_gym as dg
from doicbf_gym.envs.making import make_env
from doicbf_gym.experiments.naming import filter_keywords
from doicbf_gym.filter.options import Options
from doicbf_gym.model.system import equations

METHODS = ("doicbf", "robust", "icbf", "cbf", "doicbf-unguarded", "robust-unguarded")
LEAST, MOST = 0.01, 100.0  # 1/s
SEARCH_SEED, TEST_SEED = 1_000_000, 2_000_000  # The standard suite counts from 0.

Gains = dict[str, list[float]]


def default_gains(env: str, method: str) -> Gains:
    model = equations(make_env(env).get_wrapper_attr("system"))
    chosen: Any = Options(**filter_keywords(method)).class_k(model)
    return chosen


def run(env: str, method: str, candidates: list[Gains], **settings: Any) -> list[list[dict[str, Any]]]:
    """Each candidate's episodes."""
    filters = {str(k): filter_keywords(method) | {"gains": gains} for k, gains in enumerate(candidates)}
    results = dg.bench(env, "nominal", filters, progress=False, **settings)
    if results.failures:
        raise SystemExit(str(results))
    return [[row for row in results.episodes if row["filter"] == label] for label in filters]


def safe_returns(episodes: list[dict[str, Any]]) -> Any:
    return np.array([0.0 if row["violated"] else row["return"] for row in episodes])


def score(episodes: list[dict[str, Any]]) -> tuple[float, float]:
    return safe_returns(episodes).mean(), -np.mean([row["violating_steps"] / row["steps"] for row in episodes])


def vary(gains: Gains, spread: float | None, generator: np.random.Generator) -> Gains:
    """Each gain times a log-normal factor, or with no `spread` anywhere in the range."""

    def draw(gain: float) -> float:
        anywhere = LEAST * (MOST / LEAST) ** generator.random()
        drawn = anywhere if spread is None else gain * generator.lognormal(0, spread)
        return float(f"{np.clip(drawn, LEAST, MOST):.2g}")

    return {name: [draw(gain) for gain in chain] for name, chain in gains.items()}


def search(env: str, method: str, start: Gains, rounds: int, size: int, **settings: Any) -> Gains:
    generator, best, record = np.random.default_rng(0), start, (-np.inf, -np.inf)
    for spread in [None, *np.geomspace(1.5, 0.3, rounds - 1)]:
        candidates = [start] if spread is None else []
        candidates += [vary(best, spread, generator) for _ in range(size - len(candidates))]
        scores = [score(rows) for rows in run(env, method, candidates, seed=SEARCH_SEED, **settings)]
        if max(scores) > record:
            best, record = candidates[scores.index(max(scores))], max(scores)
        typer.echo(f"{env}, {method}: {record[0]:.1f} with {best}", err=True)
    return best


def judge(env: str, method: str, default: Gains, tuned: Gains, **settings: Any) -> list[str]:
    before, after = run(env, method, [default, tuned], seed=TEST_SEED, **settings)
    by_seed = safe_returns(after) - safe_returns(before)
    error = stats.t.ppf(0.975, len(by_seed) - 1) * stats.sem(by_seed)
    return [
        "; ".join(f"{name} {', '.join(f'{gain:g}' for gain in chain)}" for name, chain in tuned.items()),
        " to ".join(f"{np.mean([row['violated'] for row in rows]):.1%}" for rows in (before, after)),
        " to ".join(f"{safe_returns(rows).mean():.1f}" for rows in (before, after)),
        f"{by_seed.mean():+.1f} ± {error:.1f}",
    ]


def main(
    env: Annotated[list[str] | None, typer.Option(help="By default acc and bicycle.")] = None,
    filters: Annotated[list[str] | None, typer.Option("--filter", help=f"By default {', '.join(METHODS)}.")] = None,
    rounds: Annotated[int, typer.Option(min=1)] = 6,
    candidates: Annotated[int, typer.Option(min=2, help="In each round.")] = 20,
    episodes: Annotated[int, typer.Option(min=1, help="For each candidate. The test has 10 times as many.")] = 100,
    workers: int | None = None,
) -> None:
    """Prints a Markdown table of each method, with its default gains and then with its tuned ones."""
    print("| environment | method | tuned gains | violating episodes | safe return | change |")
    print("| --- " * 6 + "|")
    for name in env or ("acc", "bicycle"):
        for method in filters or METHODS:
            default = default_gains(name, method)
            tuned = search(name, method, default, rounds, candidates, episodes=episodes, workers=workers)
            cells = judge(name, method, default, tuned, episodes=10 * episodes, workers=workers)
            print(f"| {' | '.join([name, method, *cells])} |", flush=True)


if __name__ == "__main__":
    typer.run(main)

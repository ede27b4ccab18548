"""The whole job in one call: train PPO behind the filter, then compare the filters with it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from doicbf_gym.envs.making import make_env
from doicbf_gym.errors import Error, unknown
from doicbf_gym.experiments.benchmarking import Results, bench
from doicbf_gym.experiments.benchmarking.store import Store, new_folder
from doicbf_gym.experiments.training import train
from doicbf_gym.experiments.training.watching import last_row

_ENVS = ("acc", "bicycle")
_STEPS, _EPISODES = 1_000_000, 50


class Demo(NamedTuple):
    policy: Path
    steps: int
    violations: int
    """Steps of training in which a constraint was violated."""
    results: Results


def demo(env: str, keywords: Mapping[str, Any], steps: int | None, out: Path | None) -> Demo:
    """Writes to `out`, which must be new or empty, or else to the next free results/demo-N."""
    if env not in _ENVS:
        raise Error(f"{unknown('environment', env, _ENVS)} For any other, use `train` and `bench`.")
    if out is not None and out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise Error(f"{out} already exists. Give a new folder, or leave --out off to get one.")
    make_env(env, **keywords).close()  # A bad file is refused before there is a folder.
    out = out or new_folder(Path("results", "demo"))
    Store(out).prepare()

    learned = train(env, out / "policy", steps=steps or _STEPS, keywords=keywords)
    untrained = train(env, out / "untrained", steps=0, keywords=keywords, progress=False)
    log = last_row(learned)
    policies = {"learned": learned, "untrained": untrained, "nominal": "nominal"}
    results = bench(env, policies, episodes=_EPISODES, keywords=keywords, out=out, workers=0)
    return Demo(learned, int(log["steps"]), int(log["violations"]), results)

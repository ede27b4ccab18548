"""The gains that scripts/tune_baselines.py found for the filters with no guard.

A vehicle's own gains suit a guarded filter. Comparing the others at those gains would flatter ours.
"""

from typing import Any

from doicbf_gym.envs.making import SHORT_NAMES
from doicbf_gym.envs.registration import NAMESPACE

_GAINS: dict[str, dict[str, dict[str, Any]]] = {
    "ACC-v0": {
        "icbf": {"headway": [46, 0.012]},
        "cbf": {"headway": [0.012, 0.056]},
        "doicbf-unguarded": {"headway": [0.047, 2.1]},
        "robust-unguarded": {"headway": [0.079, 1.5]},
    },
    "Bicycle-v0": {
        "icbf": {"obstacle": [0.24, 0.37, 0.7], "lateral": 1.1, "speed": [0.012, 0.84]},
        "cbf": {"obstacle": [0.23, 0.24, 0.013], "lateral": 0.01, "speed": [5.6, 6.1]},
        "doicbf-unguarded": {"obstacle": [0.91, 32, 1.3], "lateral": 0.78, "speed": [1.5, 100]},
        "robust-unguarded": {"obstacle": [1.3, 42, 0.68], "lateral": 2.5, "speed": [2.5, 1.5]},
    },
}


def tuned_keywords(env: Any, name: str | None) -> dict[str, Any]:
    """For the filter of this name in this environment. Empty if it was not tuned there."""
    vehicle = SHORT_NAMES.get(env, env).partition(f"{NAMESPACE}/")[2] if isinstance(env, str) else ""
    gains = _GAINS.get(vehicle.removeprefix("Safe"), {})
    return {"gains": gains[name]} if name in gains else {}

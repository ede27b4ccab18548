"""The HTML report: one file, with no script and nothing to fetch."""

import csv
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2

from doicbf_gym._version import __version__
from doicbf_gym.experiments.benchmarking import figures
from doicbf_gym.experiments.benchmarking.plan import Key, Plan
from doicbf_gym.experiments.benchmarking.summary import Results, Row, group
from doicbf_gym.experiments.benchmarking.tables import COLUMNS
from doicbf_gym.experiments.sweep import Failure
from doicbf_gym.experiments.training.folder import PROGRESS_FILE

_LOGGED = ("steps", "task_return", "violations", "corrected_share")
_LONGEST_SETTING = 200


def render(plan: Plan, results: Results, traces: Mapping[Key, Any], failures: Mapping[Key, Failure]) -> str:
    colour = figures.colours(key.filter for key in plan.cells)
    logs = {name: log for name, driver in plan.drivers.items() if driver.stored and (log := _read_log(driver.stored))}

    def section(name: str, rows: list[Row]) -> dict[str, Any]:
        policies = {policy: block for (policy,), block in group(rows, "policy").items()}
        learned = {policy: log for policy, log in logs.items() if policy in policies}
        episodes: dict[tuple[str, int], dict[str, Any]] = {}
        for key, trace in traces.items():
            if key.scenario == name:
                episodes.setdefault((key.policy, key.seeds[0]), {})[key.filter] = trace
        return {
            "name": name,
            "description": plan.scenarios[name].description,
            "settings": _settings(plan, name),
            "policies": policies,
            "scatter": figures.safety_against_return(rows, colour),
            "learning": learned and figures.learning_curves(learned),
            "episodes": {key: figures.episode(by_filter, colour) for key, by_filter in episodes.items()},
        }

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The browser sets the text, in its own fonts.
        sections = [section(name, rows) for (name,), rows in group(results.summary, "scenario").items()]
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    pages = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined)
    return pages.from_string(template).render(
        version=__version__, results=results, sections=sections, failures=failures, columns=COLUMNS, colour=colour
    )


def _settings(plan: Plan, name: str) -> str:
    """What makes the scenario what it is, and any gains of a filter's own. Arrays and objects are cut short."""
    scenario = plan.scenarios[name]
    settings = {"env": scenario.env, **scenario.keywords}
    settings |= {f"reset.{option}": value for option, value in scenario.reset.items()}
    for key, cell in plan.cells.items():
        if key.scenario == name and cell.keywords.get("gains") is not scenario.keywords.get("gains"):
            settings[f"{key.filter} gains"] = cell.keywords["gains"]
    return "; ".join(f"{label} = {_cut(str(getattr(value, '__name__', value)))}" for label, value in settings.items())


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_SETTING else f"{text[:_LONGEST_SETTING]}..."


def _read_log(run: Path) -> dict[str, list[float]] | None:
    """A run's training log, if it has one with any rows."""
    if not (run / PROGRESS_FILE).is_file():
        return None
    try:
        rows = list(csv.DictReader((run / PROGRESS_FILE).read_text(encoding="utf-8-sig").splitlines()))
        return {name: [float(row[name] or "nan") for row in rows] for name in _LOGGED} if rows else None
    except (OSError, ValueError, KeyError, csv.Error) as problem:
        warnings.warn(f"No learning curve can be drawn from {run / PROGRESS_FILE}: {problem!r}.", stacklevel=2)
        return None

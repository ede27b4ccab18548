"""The reference agents in agents/ still do what docs/training.md says."""

from pathlib import Path

import pytest

import doicbf_gym as dg
from doicbf_gym.experiments.training.recipes import make_recipe
from doicbf_gym.experiments.training.watching import last_row

AGENTS = Path(__file__).parents[1] / "agents"


def judge(env, *kinds):
    policies = {"nominal": "nominal"} | {kind: AGENTS / env / kind / "seed-0" for kind in kinds}
    results = dg.bench(env, policies, ["doicbf", "none"], episodes=20, workers=0, progress=False)
    return {(row["policy"], row["filter"]): row for row in results.summary}


@pytest.mark.parametrize("env", ["acc", "bicycle"])
def test_each_agent_came_from_its_recipe_and_violated_only_without_a_filter(env):
    runs = [run for run in AGENTS.glob(f"{env}/*/seed-*") if run.parent.name != "untrained"]
    assert runs
    for run in runs:
        config = dg.load_policy(run).config
        recipe = make_recipe(config["algorithm"], AGENTS / "recipes" / f"{env}.toml")
        assert config["recipe"] | {"steps": config["steps"]} == recipe, run
        assert (last_row(run)["violations"] > 0) == (config["filter"] == "none"), run


@pytest.mark.parametrize("env", ["acc", "bicycle"])
def test_a_filtered_agent_drives_well_behind_the_filter_and_violates_without_it(env):
    rows = judge(env, "filtered")
    assert rows["filtered", "doicbf"]["violating_episodes"] == 0
    assert rows["filtered", "doicbf"]["return"] >= rows["nominal", "doicbf"]["return"]
    assert rows["filtered", "none"]["violation_rate"] > 0.8


def test_the_penalty_weans_an_agent_off_the_filter():
    rows = judge("acc", "filtered", "penalty-3")
    assert rows["penalty-3", "doicbf"]["corrected_share"] < rows["filtered", "doicbf"]["corrected_share"] / 5
    assert rows["penalty-3", "none"]["violation_rate"] < rows["filtered", "none"]["violation_rate"] / 2

"""The agents in agents/ still do what docs/training.md says."""

from pathlib import Path

import pytest

import doicbf_gym as dg
from agents import table
from doicbf_gym.experiments.training.folder import stored_config
from doicbf_gym.experiments.training.progress import last_row
from doicbf_gym.experiments.training.recipes import make_recipe

AGENTS = Path(__file__).parents[1] / "agents"


def judge(env, *kinds):
    policies = {"nominal": "nominal"} | {kind: AGENTS / env / kind / "seed-0" for kind in kinds}
    results = dg.bench(env, policies, ["doicbf", "none"], episodes=20, workers=0, progress=False)
    return {(row["policy"], row["filter"]): row for row in results.summary}


@pytest.mark.parametrize("env", table.ENVS)
def test_each_agent_came_from_its_recipe_and_never_violated_in_training(env):
    runs = list(AGENTS.glob(f"{env}/*/seed-*"))
    assert runs
    for run in runs:
        config = stored_config(run)
        file = "bicycle-v1-long" if (env, run.parent.name) == ("bicycle-v1", "guided") else env
        recipe = make_recipe(config["algorithm"], AGENTS / "recipes" / f"{file}.toml")
        assert config["recipe"] | {"steps": config["steps"]} == recipe, run
        assert last_row(run)["violations"] == 0, run


@pytest.mark.parametrize("env", table.ENVS)
def test_a_filtered_agent_drives_well_behind_the_filter_and_violates_without_it(env):
    rows = judge(env, "filtered")
    assert rows["filtered", "doicbf"]["violating_episodes"] == 0
    assert rows["filtered", "doicbf"]["return"] >= rows["nominal", "doicbf"]["return"]
    assert rows["filtered", "none"]["violation_rate"] > 0.8


@pytest.mark.parametrize(("env", "most_violating", "share"), [("acc", 4, 0.9), ("bicycle-v1", 20, 0.85)])
def test_a_guided_agent_does_without_the_filter_as_its_stored_row_says(env, most_violating, share):
    row, stored = table.judge(env, "guided", AGENTS / env / "guided/seed-0", 200, 0), table.read_results()
    assert row["unfiltered_violating_episodes"] <= most_violating
    assert row["return"] == pytest.approx(table.column(stored, env, "guided", "return")[0], rel=0.01)
    assert row["return"] >= share * table.column(stored, env, "filtered", "return").mean()


@pytest.mark.parametrize("env", table.ENVS)
def test_the_manual_shows_the_stored_results(env):
    assert table.table(table.read_results(), env) in (AGENTS.parent / "docs/training.md").read_text(encoding="utf-8")

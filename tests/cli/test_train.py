import json

import pytest

import doicbf_gym as dg


@pytest.fixture
def train(command, tmp_path):
    """Runs the command, and gives its exit status and all that it printed."""
    (tmp_path / "tiny.toml").write_text("[ppo]\nsteps = 64\nn_envs = 2\nn_steps = 32\nbatch_size = 64\n")

    def run(arguments):
        status, *printed = command(f"train {arguments}")
        return status, "".join(printed)

    return run


def test_options_reach_the_run_and_resuming_recalls_them(train):
    options = "--filter robust --penalty 2 --observe-filter --seed 4 --lead cruise --set set_speed=25"
    status, printed = train(f"--out run --recipe tiny.toml {options}")
    assert status == 0 and "run: 64 steps, 0 violations" in printed
    assert train("--out run --resume --steps 128")[0] == 0
    policy = dg.load_policy("run")
    expected = {"filter": "robust", "penalty": 2, "observe_filter": True, "seed": 4, "steps": 128}
    assert policy.config.items() >= expected.items() and policy.steps == 128
    assert policy.config["keywords"] == {"lead": "cruise", "set_speed": 25}
    status, printed = train("--out run --resume --lead hard_brake")
    assert status == 2 and "lead='cruise', not 'hard_brake'" in printed


def test_seeds_are_resumed_together(train):
    assert train("--out runs --recipe tiny.toml --seeds 1-2,7 --workers 0")[0] == 0
    status, printed = train("--out runs --resume --steps 128 --workers 0")
    assert status == 0 and all(f"runs/seed-{seed}: 128 steps" in printed for seed in (1, 2, 7))


def test_failed_seeds_give_status_1(train):
    status, printed = train(
        "--out runs --env Pendulum-v1 --algorithm ppo-lagrangian --recipe tiny.toml --seeds 0,1 --workers 0"
    )
    assert status == 1 and "2 seed(s) failed" in printed


def test_resuming_imports_no_code_that_only_the_folder_names(train, tmp_path):
    train("--out run --recipe tiny.toml")
    content = json.loads((file := tmp_path / "run" / "run.json").read_text())
    content["config"]["env"] = "elsewhere:make"
    file.write_text(json.dumps(content))
    status, printed = train("--out run --resume --steps 128")
    assert status == 2 and "name it with --env" in printed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--seeds 3-1", "as in 0,1,2"),
        ("--seeds a", "as in 0,1,2"),
        ("--seed 1 --seeds 2", "both"),
        ("--resume", "no run"),
    ],
)
def test_a_mistake_gives_status_2(train, arguments, message):
    status, printed = train(f"--out run {arguments}")
    assert status == 2 and message in printed

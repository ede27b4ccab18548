"""What the command says to someone who asks for help, or makes a common slip."""

import pytest

from doicbf_gym.experiments import demo


@pytest.mark.parametrize("name", ["", "demo", "train", "bench", "play", "paper", "check", "stress", "soak"])
def test_the_short_flag_gives_help(command, name):
    status, out, _ = command(f"{name} -h")
    assert (status, f"Usage: doicbf-gym {name}" in out) == (0, True)


def test_a_misspelt_lead_gets_a_suggestion(command):
    status, _, error = command("play --lead hard-brake --plot out.png")
    assert (status, "Did you mean 'hard_brake'?" in error) == (2, True)


@pytest.mark.parametrize(
    "line",
    [
        "demo",
        "demo --out results/a",
        "train --out results/a",
        "bench acc",
        "paper",
        "play --plot results/a/b.png",
        "stress --steps 2 --episodes 2 --out results/a/b.json",
    ],
)
def test_a_folder_that_cannot_be_written(command, tmp_path, line):
    (tmp_path / "results").write_text("A file stands where the folder should be.")
    status, _, error = command(line)
    assert status == 2
    assert "Error: Cannot write to results" in error and "Choose a" in error


def test_a_quoted_version(command, tmp_path):
    (tmp_path / "mine.toml").write_text('version = "1"\nenv = "acc"\n')
    status, _, error = command("bench mine.toml")
    assert (status, "version = 1, with no quotes" in error) == (2, True)


def test_an_interrupted_demo_says_how_to_go_on(command, tmp_path, monkeypatch):
    def interrupt(*arguments, **keywords):
        raise KeyboardInterrupt

    monkeypatch.setattr(demo, "_EPISODES", 1)
    with monkeypatch.context() as patch:
        patch.setattr(demo, "bench", interrupt)
        status, _, error = command("demo --steps 1")
    assert status == 130
    advice = error.partition("give the same command with ")[2].strip()
    policy = tmp_path / "results/demo-1/policy/policy.npz"
    written = policy.stat().st_mtime_ns
    assert command(f"demo --steps 1 {advice}")[0] == 0
    assert (tmp_path / "results/demo-1/report.html").exists()
    assert policy.stat().st_mtime_ns == written


def test_the_demo_leaves_other_folders_alone(command, tmp_path):
    (tmp_path / "mine/policy").mkdir(parents=True)
    assert command("demo --out mine")[0] == 2
    assert [file.name for file in (tmp_path / "mine").rglob("*")] == ["policy"]


@pytest.mark.parametrize("line", ["play --steps 2 --plot out.png", "stress --steps 2 --episodes 2"])
def test_a_path_means_the_bicycle(command, tmp_path, line):
    (tmp_path / "track.csv").write_text("x,y\n0,0\n80,0\n100,40\n40,70\n-20,40\n0,0\n")
    assert command(f"{line} --path track.csv")[0] == 0

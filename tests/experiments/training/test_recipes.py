import pytest

import doicbf_gym as dg
from doicbf_gym.experiments.training.recipes import make_recipe

TEXT = "# Für ACC\n[ppo]\nsteps = 2e3\ngamma = 0.5\n\n[ppo-lagrangian]\ngamma = 0.7\n"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_changes_the_defaults_and_the_lagrangian_inherits(tmp_path, encoding):
    (file := tmp_path / "recipe.toml").write_text(TEXT, encoding=encoding, newline="\r\n")
    assert make_recipe("ppo", file) == make_recipe("ppo") | {"steps": 2000, "gamma": 0.5}
    assert make_recipe("ppo-lagrangian", file) == make_recipe("ppo-lagrangian") | {"steps": 2000, "gamma": 0.7}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[ppo", "Cannot read"),
        ("version = 2\n[ppo]", "format version 2"),
        ("gamma = 0.9", r"under \[ppo\]"),
        ("[sac]\ngamma = 0.9", r"no \[ppo\] table"),
        ("[pop]", "Did you mean 'ppo'"),
        ("[ppo]\n[sac]\ntaw = 0.1", "Did you mean 'tau'"),
        ("[ppo]\ngamma = 1.5", "1 or less"),
        ("[ppo]\nlearning_rate = '3e-4'", "finite number"),
        ("[ppo]\nnet_arch = 64", "widths"),
        ("[ppo]\nn_envs = 0", "1 or more"),
        ("[ppo]\nbatch_size = 1", "two samples"),
        ("[ppo]\nactivation = 'ReLU'", "Choose from: tanh, relu"),
        ("[ppo]\nanneal = 1", "True or False"),
    ],
)
def test_a_faulty_file_is_refused_by_name(tmp_path, text, message):
    (file := tmp_path / "recipe.toml").write_text(text)
    with pytest.raises(dg.Error, match=message):
        make_recipe("ppo", file)

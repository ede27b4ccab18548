import json
import pickle
import shutil

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

import doicbf_gym as dg
from doicbf_gym.sb3 import make_vec_env

SEEN = np.random.default_rng(0).normal(size=(7, 5)).astype(np.float32)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return dg.train("acc", tmp_path_factory.mktemp("run"), steps=0)


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def change_arrays(run, **changes):
    with np.load(run / "policy.npz") as archive:
        arrays = dict(archive)
    np.savez(run / "policy.npz", **arrays | changes)


def test_a_policy_survives_being_sent_to_another_process(run):
    policy = dg.load_policy(run)
    assert np.array_equal(pickle.loads(pickle.dumps(policy))(SEEN), policy(SEEN))
    assert policy.config["filter"] == "doicbf"


def test_an_observation_of_another_environment_is_refused(run):
    with pytest.raises(dg.Error, match=r"shape \(5,\), not \(9,\).*observe_filter=False"):
        dg.load_policy(run)(np.zeros(9))


def test_a_pickle_in_a_run_folder_is_not_opened(run, tmp_path):
    class Mark:
        def __reduce__(self):
            return (tmp_path / "opened").touch, ()

    change_arrays(run, mean=np.array([Mark()]))
    with pytest.raises(dg.Error, match="plain arrays"):
        dg.load_policy(run)
    assert not (tmp_path / "opened").exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda run: shutil.rmtree(run), "does not exist"),
        (lambda run: (run / "policy.npz").unlink(), "--resume"),
        (lambda run: (run / "policy.npz").write_bytes((run / "policy.npz").read_bytes()[:999]), "plain arrays"),
        (lambda run: change_arrays(run, weight_1=np.zeros((3, 3))), "damaged"),
        (lambda run: change_arrays(run, bias_0=np.full(64, np.nan)), "not finite"),
        (lambda run: (run / "run.json").write_text("{"), "Cannot read"),
        (lambda run: (run / "run.json").write_text("[]"), "does not describe a saved run"),
        (lambda run: (run / "run.json").write_text(json.dumps({"format": "doicbf-gym run", "version": 2})), "Upgrade"),
    ],
)
def test_a_damaged_run_is_refused(run, damage, message):
    damage(run)
    with pytest.raises(dg.Error, match=message):
        dg.load_policy(run)


def test_a_folder_of_runs_points_to_one(run):
    with pytest.raises(dg.Error, match="one of the runs in it"):
        dg.load_policy(run.parent)


@pytest.mark.parametrize(("algorithm", "keywords"), [(PPO, {"use_sde": True}), (A2C, {}), (SAC, {}), (TD3, {})])
def test_an_sb3_zip_opens_only_when_asked_for(tmp_path, algorithm, keywords):
    model = algorithm("MlpPolicy", gym.make("doicbf_gym/ACC-v0"), policy_kwargs={"net_arch": [8]}, seed=0, **keywords)
    model.save(file := tmp_path / "model.zip")
    with pytest.raises(dg.Error, match="unpickle=True"):
        dg.load_policy(file)
    assert np.array_equal(dg.load_policy(file, unpickle=True)(SEEN), model.predict(SEEN, deterministic=True)[0])


def test_an_sb3_zip_gets_its_normalisation_or_a_warning(tmp_path):
    envs = VecNormalize(make_vec_env("acc", 2))
    model = PPO("MlpPolicy", envs, n_steps=32, n_epochs=1, seed=0).learn(64)
    model.save(tmp_path / "model.zip")
    envs.save(tmp_path / "statistics.pkl")
    with pytest.warns(UserWarning, match="VecNormalize"):
        dg.load_policy(tmp_path / "model.zip", unpickle=True)
    policy = dg.load_policy(f"{tmp_path}/model.zip,{tmp_path}/statistics.pkl", unpickle=True)
    assert np.array_equal(policy(SEEN), model.predict(envs.normalize_obs(SEEN), deterministic=True)[0])
    with pytest.raises(dg.Error, match="Cannot load"):
        dg.load_policy(tmp_path / "statistics.pkl", unpickle=True)

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
import torch

import doicbf_gym as dg
from doicbf_gym.experiments.training.recipes import ALGORITHMS

SEEN = np.linspace(92, 108, 5)[:, None]


@pytest.mark.parametrize(("algorithm", "steps"), [("ppo", 3000), ("sac", 1600), ("td3", 1600)])
def test_each_algorithm_finds_the_best_action(tmp_path, tiny, dial, algorithm, steps):
    recipe = tiny[algorithm] | {"learning_rate": 0.01, "net_arch": [32, 32]}
    recipe |= {
        "sac": {"learning_starts": 600},
        "td3": {"learning_starts": 600, "policy_delay": 5, "gradient_steps": 3},
    }.get(algorithm, {})
    untrained, trained = (
        dg.load_policy(dg.train(dial, tmp_path / str(n), algorithm=algorithm, filter="none", steps=n, recipe=recipe))
        for n in (0, steps)
    )
    assert np.abs(untrained(SEEN) - 2).min() > 0.7
    assert trained(SEEN) == pytest.approx(2, abs=0.4)


@pytest.mark.parametrize(("limit", "best"), [(1.5, 0.5), (4.0, 2.0)])
def test_the_lagrangian_gives_up_reward_only_for_a_limit_that_binds(tmp_path, tiny, dial, limit, best):
    recipe = tiny["ppo"] | {"learning_rate": 0.01, "cost_limit": limit, "multiplier_rate": 0.1}
    actions = dg.load_policy(dg.train(dial, tmp_path, algorithm="ppo-lagrangian", steps=5000, recipe=recipe))(SEEN)
    assert actions == pytest.approx(best, abs=0.3)


def test_the_cost_critic_learns_the_discounted_cost_across_time_limits(tmp_path, tiny, dial, learners):
    class AlwaysCosts(dial):
        def step(self, action):
            return self.reset()[0], 0.0, False, True, {"cost": 1.0}

    recipe = tiny["ppo"] | {"gamma": 0.75, "learning_rate": 0.02}
    dg.train(AlwaysCosts, tmp_path, algorithm="ppo-lagrangian", steps=3000, recipe=recipe)
    assert learners[0]._cost_to_go(np.zeros((1, 1))).item() == pytest.approx(1 / (1 - 0.75), rel=0.1)


def test_only_the_filter_keeps_an_exploring_agent_safe(tmp_path, tiny, log):
    filtered, bare = (
        log(dg.train("bicycle", tmp_path / name, filter=name, steps=1500, recipe=tiny["ppo"]))
        for name in ("doicbf", "none")
    )
    assert filtered[-1]["violations"] == "0"
    assert min(float(row["least_margin"]) for row in filtered) >= 0
    assert max(float(row["corrected_share"]) for row in filtered) > 0
    assert int(bare[-1]["violations"]) > 0


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("normalise", [True, False])
def test_the_stored_policy_acts_as_the_learner_does(tmp_path, tiny, learners, algorithm, normalise):
    recipe = tiny[algorithm] | {"normalise_observations": normalise, "net_arch": [8, 6]}
    policy = dg.load_policy(
        dg.train("bicycle", tmp_path, algorithm=algorithm, steps=128, observe_filter=True, recipe=recipe)
    )
    seen = np.random.default_rng(0).normal(size=(50, 15 + 6)).astype(np.float32)
    expected, _ = learners[0].predict(learners[0].env.normalize_obs(seen), deterministic=True)
    assert policy(seen) == pytest.approx(expected, abs=1e-5)
    assert np.array_equal(policy(seen[3]), policy(seen)[3])
    assert policy(seen).dtype == np.float32


def test_a_new_process_gives_the_same_actions_without_torch(tmp_path, tiny):
    policy = dg.load_policy(dg.train("acc", tmp_path, steps=256, recipe=tiny["ppo"]))
    seen = np.random.default_rng(0).normal(size=(20, 5))
    code = f"""
import sys, doicbf_gym as dg
print(dg.load_policy({str(tmp_path)!r})({seen.tolist()}).tolist(), "torch" in sys.modules)"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed == f"{policy(seen).tolist()} False\n"


@pytest.mark.parametrize("stored", ["proposed", "applied"])
def test_the_replay_buffer_holds_the_chosen_action(tmp_path, tiny, learners, stored):
    recipe = tiny["sac"] | {"learning_starts": 400}
    dg.train("bicycle", tmp_path, algorithm="sac", steps=400, store_action=stored, recipe=recipe)
    replay = learners[0].replay_buffer
    applied = replay.next_observations[: replay.pos, :, -2:]  # The observation ends with the last applied input.
    assert np.allclose(replay.actions[: replay.pos], applied, atol=1e-6) == (stored == "applied")


def test_the_penalty_reaches_the_learner_but_not_the_task_return(tmp_path, tiny, log):
    plain, penalised = (
        log(dg.train("bicycle", tmp_path / str(p), steps=128, penalty=p, recipe=tiny["ppo"], keywords=keywords))[0]
        for p in (0, 50)
        for keywords in [{"max_episode_steps": 32}]
    )
    assert float(penalised["task_return"]) == pytest.approx(float(plain["task_return"]), abs=1e-3)
    assert float(penalised["penalised_return"]) < float(plain["penalised_return"]) - 1


def test_a_users_filtered_environment_takes_the_chosen_filter(tmp_path, tiny, learners):
    system = dg.System(
        dynamics=lambda x, u: [x[1], 15 * np.sin(x[0]) + 3 * u[0]],
        state_dim=2,
        input_bounds=([-2.0], [2.0]),
        dt=0.05,
        constraints={"speed": dg.Constraint(lambda x, u: 5 - x[1])},
    )

    def make():
        return dg.SafetyFilterWrapper(gym.make("Pendulum-v1"), "cbf", system=system)

    policy = dg.load_policy(dg.train(make, tmp_path, filter="none", steps=128, recipe=tiny["ppo"]))
    assert learners[0].env.unwrapped.envs[0].method == "none"
    assert policy.config["env"].endswith(".make>")


def test_what_an_environment_does_not_report_is_left_empty(tmp_path, tiny, log):
    last = log(dg.train("Pendulum-v1", tmp_path, filter="none", steps=800, recipe=tiny["ppo"]))[-1]
    assert (last["episodes"], last["violations"], last["corrected_share"]) == ("4", "", "")


def test_tensorboard_gets_the_log(tmp_path, tiny, log):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    dg.train("bicycle", tmp_path, steps=256, recipe=tiny["ppo"], tensorboard=True)
    scalars = events.EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("safety/corrected_share")
    expected = {int(row["steps"]): float(row["corrected_share"]) for row in log(tmp_path)}
    assert {event.step: event.value for event in scalars} == pytest.approx(expected, abs=1e-5)


def test_a_reward_that_is_not_finite_stops_training(tmp_path, tiny, dial):
    dial.on_step = lambda reward: np.nan if dial.steps > 200 else reward
    with pytest.raises(dg.Error, match="not finite at step 204"):
        dg.train(dial, tmp_path, filter="none", steps=1000, recipe=tiny["ppo"])


@pytest.mark.parametrize("algorithm", ["ppo", "td3"])
def test_divergence_is_named_and_saves_nothing(tmp_path, tiny, dial, learners, algorithm):
    def spoil(reward):
        if dial.steps == 100:
            for weights in learners[0].policy.parameters():
                weights.data.fill_(torch.nan)
        return reward

    dial.on_step = spoil
    with pytest.raises(dg.Error, match="diverged"):
        dg.train(dial, tmp_path, algorithm=algorithm, filter="none", steps=1000, recipe=tiny[algorithm])
    assert not (tmp_path / "policy.npz").exists()


def test_guided_ppo_trains_with_room_unless_the_user_chose(tmp_path, tiny, learners):
    def room(name, env="acc", **changes):
        settings = {"algorithm": "ppo-guided", "steps": 128, "recipe": tiny["ppo"]} | changes
        recorded = dg.load_policy(dg.train(env, tmp_path / name, **settings)).config["keywords"].get("room")
        dg.train(env, tmp_path / name, resume=True, **settings)
        return learners[-1].env.get_attr("room")[0], recorded

    assert room("default") == ({"headway": 8.0}, {"headway": 8.0})
    assert room("keyword", keywords={"room": 0}) == (0, 0)
    assert room("wrapper", lambda: gym.make("doicbf_gym/SafeACC-v0", room=1.5)) == (1.5, None)
    assert room("plain", algorithm="ppo") == (0, None)


def test_scheduled_noise_falls_from_each_actions_own_start(tmp_path, tiny, learners):
    recipe = tiny["ppo"] | {"log_std_init": [-3, -1], "log_std_drop": 2}
    rollout = recipe["n_envs"] * recipe["n_steps"]
    dg.train("bicycle", tmp_path / "run", steps=4 * rollout, recipe=recipe)
    assert learners[-1].policy.log_std.tolist() == [-4.5, -2.5]  # As set for the last of four rollouts
    with pytest.raises(dg.Error, match="log_std_init must be one number, or 1 with one for each action"):
        dg.train("acc", tmp_path / "other", steps=rollout, recipe=recipe)
    dg.train("acc", tmp_path / "other", steps=rollout, recipe=tiny["ppo"])

"""From a recipe to a Stable-Baselines3 learner, and from the learner to a policy in plain arrays."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from doicbf_gym.errors import Error
from doicbf_gym.experiments.training.config import Config
from doicbf_gym.experiments.training.lagrangian import PPOLagrangian
from doicbf_gym.policies.stored import Network
from doicbf_gym.sb3 import GuidedPPO, make_vec_env

_CLASSES = {"ppo": PPO, "ppo-guided": GuidedPPO, "sac": SAC, "td3": TD3, "ppo-lagrangian": PPOLagrangian}
_ACTIVATIONS = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}
_LAST_RATE = 0.05  # The share of the learning rate that annealing ends at
_LEAST_SHARE, _LEAST_SCALE = 1 / 40, 0.25  # Of an observation's half-range; and at most this, since bounds may be loose
_UNBOUNDED = 1e6  # A wider half-range says nothing


class _Scaled(VecNormalize):
    """Never divides an observation by less than a share of its declared range.

    Otherwise one that barely moved in training, such as the curvature of a circle, is huge wherever it does move.
    """

    def __init__(self, envs: VecEnv, **keywords: Any) -> None:
        super().__init__(envs, **keywords)
        space: Any = envs.observation_space
        half = space.high.astype(float) / 2 - space.low.astype(float) / 2
        self.least_scale = np.where(half < _UNBOUNDED, np.minimum(_LEAST_SHARE * half, _LEAST_SCALE), 0.0)

    def scale(self) -> Any:
        assert not isinstance(self.obs_rms, dict)
        return np.maximum(np.sqrt(self.obs_rms.var + self.epsilon), self.least_scale)

    def _normalize_obs(self, obs: Any, obs_rms: Any) -> Any:
        return np.clip((obs - obs_rms.mean) / self.scale(), -self.clip_obs, self.clip_obs)


def make_learner(config: Config, env_keywords: dict[str, Any], seed: int) -> Any:
    """Whatever in the recipe is not taken out here is a keyword of the algorithm."""
    recipe = dict(config.recipe)
    envs = _Scaled(
        make_vec_env(config.env, recipe.pop("n_envs"), env_kwargs=env_keywords),
        norm_obs=recipe.pop("normalise_observations"),
        norm_reward=recipe.pop("normalise_rewards"),
        gamma=recipe["gamma"],
    )
    network = {"net_arch": recipe.pop("net_arch"), "activation_fn": _ACTIVATIONS[recipe.pop("activation")]}
    if recipe.pop("anneal"):
        recipe["learning_rate"] = LinearSchedule(recipe["learning_rate"], _LAST_RATE * recipe["learning_rate"], 1.0)
    if config.algorithm == "sac":
        recipe["ent_coef"] = f"auto_{recipe.pop('initial_ent_coef')}"
    elif config.algorithm == "td3":
        spread = np.full(envs.action_space.shape or (), recipe["action_noise"])
        recipe["action_noise"] = NormalActionNoise(np.zeros_like(spread), spread)
    else:
        network["log_std_init"] = _first_log_std(recipe.pop("log_std_init"), envs)
        del recipe["log_std_drop"]
    network["optimizer_kwargs"] = {"fused": True, "eps": 1e-5}  # Unfused, Adam's overhead rivals so small a network.
    return _CLASSES[config.algorithm]("MlpPolicy", envs, policy_kwargs=network, seed=seed, device="cpu", **recipe)


def _first_log_std(given: float | list[float], envs: VecEnv) -> torch.Tensor:
    size = math.prod(envs.action_space.shape or ())
    if isinstance(given, list) and len(given) != size:
        raise Error(f"log_std_init must be one number, or {size} with one for each action, not {given}.")
    return torch.tensor(given)


class NoiseSchedule(BaseCallback):
    """Sets PPO's exploration noise by the share of the run that is done. Learnt, it often falls too soon."""

    def __init__(self, config: Config) -> None:
        super().__init__()
        self._first, self._drop = torch.tensor(config.recipe["log_std_init"]), config.recipe["log_std_drop"]
        self._steps = config.steps

    def _on_rollout_start(self) -> None:
        log_std: Any = self.model.policy.log_std
        log_std.requires_grad_(False).copy_(self._first - self._drop * self.model.num_timesteps / self._steps)

    def _on_step(self) -> bool:
        return True


class StoreApplied(BaseCallback):
    """Puts the action that the filter applied in the replay buffer, in place of the proposed one."""

    def _on_step(self) -> bool:
        applied = np.array([info["applied_action"] for info in self.locals["infos"]])
        self.locals["buffer_actions"][:] = self.model.policy.scale_action(applied)
        return True


def export(learner: Any, config: Config) -> Network:
    """The deterministic actor, with the normalisation of its observations."""
    policy, envs = learner.policy, learner.get_vec_normalize_env()
    if isinstance(learner, PPO):
        modules = [*policy.mlp_extractor.policy_net, policy.action_net]
    else:
        modules = [*policy.actor.latent_pi, policy.actor.mu] if isinstance(learner, SAC) else policy.actor.mu
    layers = [module for module in modules if isinstance(module, torch.nn.Linear)]
    shape = envs.observation_space.shape
    arrays = {
        "steps": learner.num_timesteps,
        "mean": envs.obs_rms.mean if envs.norm_obs else np.zeros(shape),
        "scale": envs.scale() if envs.norm_obs else np.ones(shape),
        "clip": envs.clip_obs if envs.norm_obs else np.finfo(np.float64).max,
        "layers": len(layers),
        "activation": config.recipe["activation"],
        "squash": policy.squash_output,
        "low": envs.action_space.low,
        "high": envs.action_space.high,
    }
    for k, layer in enumerate(layers):
        arrays |= {f"weight_{k}": layer.weight.detach().numpy(), f"bias_{k}": layer.bias.detach().numpy()}
    return Network.from_arrays({name: np.array(value) for name, value in arrays.items()}, config.plain())

"""PPO-Lagrangian (Ray, Achiam and Amodei, 2019): the baseline that learns to be safe from its violations."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.torch_layers import create_mlp

from doicbf_gym.errors import Error

_COST_SCALE = 10.0  # The critic's unit. Discounted costs reach 1 / (1 - gamma), far from a new network's range.


class PPOLagrangian(PPO):
    """Maximises the return subject to `mean episode cost <= cost_limit`, where the cost is `info["cost"]`.

    A second critic gives the cost's advantage, and PPO follows `A_reward - multiplier * A_cost`. After each
    rollout Adam moves the multiplier up the constraint's excess, at `multiplier_rate`.
    """

    def __init__(self, *arguments: Any, cost_limit: float, multiplier_rate: float, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.cost_limit = cost_limit
        shape = self.policy_kwargs["net_arch"], self.policy_kwargs["activation_fn"]
        self.cost_critic = torch.nn.Sequential(torch.nn.Flatten(), *create_mlp(self.policy.features_dim, 1, *shape))
        self.cost_optimizer = torch.optim.Adam(self.cost_critic.parameters())
        self.multiplier = torch.zeros(1, requires_grad=True)
        self.multiplier_optimizer = torch.optim.Adam([self.multiplier], lr=multiplier_rate, maximize=True)
        spaces = self.observation_space, self.action_space
        self._cost_buffer = RolloutBuffer(self.n_steps, *spaces, "cpu", self.gae_lambda, self.gamma, self.n_envs)
        self._episode_costs = np.zeros(self.n_envs)
        self._ended_costs: list[float] = []
        self._reports_costs = False

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        modules, variables = super()._get_torch_save_params()
        return [*modules, "cost_critic", "cost_optimizer", "multiplier_optimizer"], [*variables, "multiplier"]

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        """SB3 calls this once a step, before it stores the step."""
        super()._update_info_buffer(infos, dones)
        self._reports_costs = self._reports_costs or any("cost" in info for info in infos)
        costs = np.array([info.get("cost", 0.0) for info in infos], dtype=np.float64)
        self._episode_costs += costs
        self._ended_costs.extend(self._episode_costs[dones])
        self._episode_costs[dones] = 0.0
        for row in np.flatnonzero(dones):
            if infos[row].get("TimeLimit.truncated"):
                costs[row] += self.gamma * self._cost_to_go(infos[row]["terminal_observation"][None]).item()
        self._cost_buffer.rewards[self.rollout_buffer.pos] = costs

    def train(self) -> None:
        if not self._reports_costs:
            raise Error('ppo-lagrangian needs info["cost"], and this environment gave none. Add it, or use ppo.')
        self._move_multiplier()
        rollout, costs = self.rollout_buffer, self._cost_buffer
        seen = rollout.observations.reshape(-1, *rollout.obs_shape)
        costs.values, costs.episode_starts = (
            self._cost_to_go(seen).numpy().reshape(-1, self.n_envs),
            rollout.episode_starts,
        )
        costs.compute_returns_and_advantage(self._cost_to_go(self._last_obs), np.asarray(self._last_episode_starts))
        rollout.advantages -= self.multiplier.item() * costs.advantages  # PPO standardises the sum.
        self._fit_cost_critic(torch.as_tensor(seen).float(), torch.as_tensor(costs.returns).reshape(-1, 1))
        super().train()

    def _move_multiplier(self) -> None:
        if self._ended_costs:
            self.multiplier.grad = torch.tensor([float(np.mean(self._ended_costs)) - self.cost_limit])
            self.multiplier_optimizer.step()
            self.multiplier.data.clamp_(min=0.0)
            self._ended_costs.clear()
        self.logger.record("train/multiplier", self.multiplier.item())

    def _fit_cost_critic(self, seen: torch.Tensor, targets: torch.Tensor) -> None:
        self._update_learning_rate(self.cost_optimizer)
        for _ in range(self.n_epochs):
            for rows in torch.randperm(len(seen)).split(self.batch_size):
                self.cost_optimizer.zero_grad()
                torch.nn.functional.mse_loss(self.cost_critic(seen[rows]), targets[rows] / _COST_SCALE).backward()
                self.cost_optimizer.step()

    @torch.no_grad()
    def _cost_to_go(self, observations: Any) -> torch.Tensor:
        return _COST_SCALE * self.cost_critic(torch.as_tensor(observations).float())

"""PPO that learns from the filter's corrections to do without them."""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import DictRolloutBuffer, RolloutBuffer
from stable_baselines3.common.vec_env import VecEnv

from doicbf_gym.errors import Error
from doicbf_gym.model import validation
from doicbf_gym.sb3.refusals import Refusals, Steps

_MARGIN = 1.0  # Deviations of the exploration noise that the mean is to keep from a refusal
_PUSH = 0.02  # The weight of the loss, at a caution of 1
_FORFEIT = 0.2  # The share of a state's value that a full correction costs, likewise
_POOREST = 0.05  # A quantile of the rewards
_LONGEST_HORIZON = 1000  # Steps


class GuidedPPO(PPO):
    """PPO that learns to need no correction, from the direction of each one and from what led to it.

    A correction from `a` to `b` says that actions beyond `b`, in the direction `n` of `a`, are unsafe. On those steps

        loss += 0.02 * caution * huber(relu(n . (mean(observation) - b) / sigma + 1))

    where `sigma` is the policy's exploration noise along `n`. PPO's own gradient grows as `1 / sigma` too, so the two
    keep their balance in any units. Among discrete actions, the loss is `caution` times the refused one's probability.

    That cannot teach a turn that had to begin earlier. So a corrected step also forfeits up to `0.2 * caution` of the
    return to come, as if the episode might have ended there. Unlike a penalty, this gives no reason to stand still.

    Give the filter some `room` while it teaches, so that what the policy gets slightly wrong is still safe.

    Args:
        policy, env: as in `PPO`. The environment must be behind a filter.
        caution: more of it costs return, and makes an agent that needs the filter less. Zero is plain PPO.
        Any other is `PPO`'s.
    """

    def __init__(self, policy: Any, env: Any, *arguments: Any, caution: float = 1.0, **keywords: Any) -> None:
        self.caution = validation.positive("caution", caution, or_zero=True)
        self._refusals: Refusals | None = None
        super().__init__(policy, env, *arguments, **keywords)

    def _setup_model(self) -> None:
        if self.rollout_buffer_class is None:
            self.rollout_buffer_class = _DictBuffer if isinstance(self.observation_space, spaces.Dict) else _Buffer
        super()._setup_model()
        if not isinstance(self.rollout_buffer, _Buffer) or self.use_sde:
            raise Error("GuidedPPO needs its own rollout buffer, and no use_sde. Leave both at their defaults.")

    def _excluded_save_params(self) -> list[str]:
        return [*super()._excluded_save_params(), "_refusals", "_reports", "_applied"]

    def _setup_learn(self, *arguments: Any, **keywords: Any) -> Any:
        ready = super()._setup_learn(*arguments, **keywords)
        assert isinstance(self.env, VecEnv)
        if not self.env.has_attr("action_mode"):
            raise Error("GuidedPPO learns from a filter, and there is none. Wrap the environment in one, or use PPO.")
        self._refusals = Refusals(self.env.get_attr("system", 0)[0])
        self._reports: list[tuple[Any, ...]] = []
        self._applied: Any = np.nan
        return ready

    def _update_info_buffer(self, infos: list[dict[str, Any]], dones: Any = None) -> None:
        """SB3 calls this once a step, before it stores the step."""
        super()._update_info_buffer(infos, dones)
        applied = np.array([info["applied_action"] for info in infos], dtype=float).reshape(len(infos), -1)
        corrected = np.array([info["correction"] for info in infos]) > 0
        self._reports.append((np.broadcast_to(self._applied, applied.shape), applied, corrected))
        self._applied = np.where(dones[:, None], np.nan, applied)

    def train(self) -> None:
        buffer, losses = self.rollout_buffer, []
        reports = (np.stack(column, axis=1) for column in zip(*self._reports, strict=True))
        last, applied, corrected = (column.reshape(-1, *column.shape[2:]) for column in reports)  # As SB3 flattens
        self._reports = []
        assert isinstance(buffer, _Buffer)
        loss_of, sizes = self._lessons(Steps(buffer.swap_and_flatten(buffer.actions), last, applied, corrected))
        buffer.forfeit(np.minimum(self.caution * _FORFEIT * sizes, 1).reshape(self.n_envs, -1).T)

        def guide(layer: Any, features: Any, output: torch.Tensor) -> None:
            """Adds the loss's gradient to PPO's where they meet, so PPO's own update runs unchanged."""
            loss = self.caution * loss_of(output, buffer.rows).mean()
            (gradient,) = torch.autograd.grad(loss, output)
            output.register_hook(lambda own: own + gradient)
            losses.append(loss.item())

        with self.policy.action_net.register_forward_hook(guide):
            super().train()
        self.logger.record("train/guidance_loss", np.mean(losses))

    def _lessons(self, steps: Steps) -> tuple[Any, Any]:
        """A function from the policy's last layer on some rows to their losses, and each correction's size."""
        space = self.action_space
        if isinstance(space, spaces.Discrete):
            refused = torch.as_tensor(
                (steps.action == np.arange(space.n)) & steps.corrected[:, None], device=self.device
            )
            return lambda logits, rows: (logits.softmax(dim=1) * refused[rows]).sum(dim=1), steps.corrected
        assert isinstance(space, spaces.Box) and self._refusals is not None
        sent = steps._replace(action=np.clip(steps.action, space.low.ravel(), space.high.ravel()))
        found = self._refusals.half_spaces(sent)
        normal, offset = (torch.as_tensor(part, device=self.device).float() for part in (found.normal, found.offset))
        noise = (normal * self.policy.log_std.detach().exp()).norm(dim=1)
        scale = torch.where(noise > 0, 1 / noise, 0.0)
        normal, offset = normal * scale[:, None], offset * scale - _MARGIN * (noise > 0)
        return lambda mean, rows: _PUSH * _hinge((mean * normal[rows]).sum(dim=1) - offset[rows]), found.size


def _hinge(reach: torch.Tensor) -> torch.Tensor:
    """Linear beyond 1, so that one emergency stop does not drown the rest of a minibatch."""
    return torch.nn.functional.smooth_l1_loss(reach.relu(), torch.zeros_like(reach), reduction="none")


class _Buffer(RolloutBuffer):
    """Can count steps as partly the end of their episodes, and remembers which rows its latest minibatch holds."""

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Any) -> None:
        self._last = last_values.cpu().numpy().ravel(), dones
        super().compute_returns_and_advantage(last_values, dones)

    def forfeit(self, shares: Any) -> None:
        """Estimates the advantages again, with each step losing its share of all that was to come.

        That share gets nothing, or where rewards are negative the poorest of them for good, so an end never pays.
        """
        if not shares.any():
            return
        floor = min(np.quantile(self.rewards, _POOREST), 0) / max(1 - self.gamma, 1 / _LONGEST_HORIZON)
        (value, ended), advantage = self._last, 0.0
        for step in reversed(range(self.buffer_size)):
            future = self.rewards[step] + self.gamma * (1 - ended) * (value + self.gae_lambda * advantage)
            self.returns[step] = future + shares[step] * (floor - future)
            value, ended = self.values[step], self.episode_starts[step]
            advantage = self.advantages[step] = self.returns[step] - value

    def _get_samples(self, batch_inds: Any, env: Any = None) -> Any:
        self.rows = torch.as_tensor(batch_inds, device=self.device)
        return super()._get_samples(batch_inds, env)


class _DictBuffer(_Buffer, DictRolloutBuffer):
    pass

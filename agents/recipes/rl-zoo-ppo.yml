# For RL Zoo: the package's default PPO recipe, on fewer and longer rollouts. See docs/training.md.
doicbf_gym/SafeACC-v0:
  policy: MlpPolicy
  n_timesteps: 200000
  normalize: true
  n_envs: 16
  n_steps: 256
  batch_size: 1024
  n_epochs: 5
  gamma: 0.98
  gae_lambda: 0.9
  learning_rate: lin_1e-3
  policy_kwargs: dict(log_std_init=-1.0)
  callback:
    - doicbf_gym.sb3.SafetyCallback

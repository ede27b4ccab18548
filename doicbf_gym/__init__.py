"""A disturbance observer and a DO-ICBF safety filter between any policy and any Gymnasium environment."""

from doicbf_gym.errors import Error, GuaranteeWarning

__all__ = ["Error", "GuaranteeWarning"]

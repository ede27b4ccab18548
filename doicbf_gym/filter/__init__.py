"""The safety filter: disturbance observer, barrier QP and guard."""

from doicbf_gym.filter.records import Status
from doicbf_gym.filter.safety_filter import FilterResult, SafetyFilter

__all__ = ["FilterResult", "SafetyFilter", "Status"]

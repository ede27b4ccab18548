"""What a system is, and the mathematics that follows from its description."""

from doicbf_gym.model.parts import Backup, Constraint, Disturbance, Tube
from doicbf_gym.model.system import System

__all__ = ["Backup", "Constraint", "Disturbance", "System", "Tube"]

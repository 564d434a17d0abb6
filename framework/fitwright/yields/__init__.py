"""The simultaneous least-squares fit of efficiency-corrected yields and external inputs."""

from ._budget import ErrorBudget
from ._inputs import Background, External, Systematic
from ._yields import Yields

__all__ = ["Background", "ErrorBudget", "External", "Systematic", "Yields"]

"""The conformance suite that authors of minimisers run from pytest."""

from ._suite import MinimiserConformance

__all__ = ["MinimiserConformance"]

"""The cheapest settings that reach an accuracy. Needs neither MPI nor numba."""

from pmps.plan.search import plan_measurement

__all__ = ["plan_measurement"]

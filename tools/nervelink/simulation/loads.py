"""Whether a simulated load needs more voltage than its stimulator has."""

from dataclasses import replace

from ..stim.plan import Plan


def saturating_trains(plan: Plan, load_kohm: float | None) -> list[int]:
    """The trains that get less than their set current into this load."""
    return list(replace(plan, load_kohm=load_kohm).shortfalls)

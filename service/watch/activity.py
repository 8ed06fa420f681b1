"""Whether the laser fires and the detectors count, from the totals of running acquisitions."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

from service.analysis.recipe import Recipe
from service.store import AcquisitionRow
from service.watch.problem import Kind, Problem

_LASER_S = 5.0
_DETECTOR_S = 10.0  # Even dark counts come many times a second.
_SLOW_PERIODS = 3


@dataclass
class _Counter:
    problem: Problem
    owner: str
    total: tuple[int, int] = (0, 0)  # An acquisition's id, and its count
    still_s: float = 0.0
    patience_s: float = 0.0


class Activity:
    """A campaign's repeats count as one run, so that a problem does not end with each of them."""

    def __init__(self) -> None:
        self._counters: dict[str, _Counter] = {}

    def look(
        self,
        running: Sequence[tuple[AcquisitionRow, Sequence[Recipe]]],
        campaigns: Collection[int],
        passed_s: float,
    ) -> list[Problem]:
        """`campaigns` are those that run, and `passed_s` is the time since the last look."""
        owners = {f"campaign {key}" for key in campaigns}
        counted = {}
        for row, recipes in running:
            owner = f"campaign {row.campaign_id}" if row.campaign_id else f"acquisition {row.id}"
            owners.add(owner)
            blind, is_t3 = False, str(row.record_type).endswith("t3")
            for problem, count, patience_s in _counts(row, recipes, owner):
                counter = self._counters.get(problem.key) or _Counter(problem, owner)
                moved = count > 0 and counter.total != (row.id, count)
                if moved:
                    counter.still_s = 0.0
                elif not blind:
                    counter.still_s += passed_s
                # The laser's count comes first. Without syncs, T3 cannot record a photon.
                blind |= problem.kind is Kind.LASER_STOPPED and not moved and is_t3
                counter.total, counter.patience_s = (row.id, count), patience_s
                counted[problem.key] = counter
        between = owners - {counter.owner for counter in counted.values()}
        self._counters = counted | {k: c for k, c in self._counters.items() if c.owner in between}
        return [each.problem for each in self._counters.values() if each.still_s > each.patience_s]


def _counts(
    row: AcquisitionRow, recipes: Sequence[Recipe], owner: str
) -> Iterator[tuple[Problem, int, float]]:
    """What would be wrong if a count stood still, that count, and for how long it may."""
    triggers = {recipe.sync_channel for recipe in recipes if recipe.sync_rate_hz is None}
    if triggers or row.syncs:  # With neither, nothing says that there is a laser.
        on_inputs = (row.photons.get(str(channel), 0) for channel in triggers - {None})
        shots = row.syncs + sum(on_inputs)
        period_s = row.recorded_s / shots if shots > _SLOW_PERIODS else 0.0
        text = f"{owner}: the laser has stopped, or its sync does not reach the card"
        yield (
            Problem(Kind.LASER_STOPPED, text, owner),
            shots,
            max(_LASER_S, _SLOW_PERIODS * period_s),
        )
    used = {str(each) for r in recipes for each in (r.channel, r.merge_channel) if each is not None}
    for channel in sorted(used) or [""]:
        count = row.photons.get(channel, 0) if channel else sum(row.photons.values())
        where = f"channel {channel}" if channel else "any channel"
        text = (
            f"{owner}: the detector is dark, with no photon on {where}; check its power and cable"
        )
        yield Problem(Kind.DETECTOR_DARK, text, f"{owner}, {where}"), count, _DETECTOR_S

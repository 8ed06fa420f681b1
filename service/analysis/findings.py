"""What a whole stream of time tags has shown, and the warnings that follow from it."""

from dataclasses import asdict, dataclass, field
from typing import Any

from drivers.source import SourceInfo
from processing.background import NOT_FLAT, measure_background
from processing.formats import Mode
from processing.histogram import Histogrammer, Irregularities
from processing.profiles import Histogram, Quality
from processing.survey import irregularity_warnings
from service.analysis.clock import sync_count_warnings
from service.analysis.recipe import Recipe

_CLOSE_PAIR_SHARE = 1e-3
_NOTABLE_SHARE = 0.01  # Of the profiles


@dataclass
class Findings:
    """JSON values, so that a checkpoint can hold them."""

    profiles: int = 0
    lossy_profiles: int = 0
    photons: int = 0
    close_pairs: int = 0
    causes: dict[str, int] = field(default_factory=dict)  # Profiles flagged, by the check's text
    backgrounds: dict[str, int] = field(default_factory=dict)  # Profiles, by what was doubtful
    stepped_s: float = 0.0  # How far times have jumped, to follow the computer's clock
    miscounts: list[str] = field(default_factory=list)  # Of T3's syncs
    # Of the segments that have ended
    segments: int = 0
    counted_s: float = 0.0
    photons_left_out: int = 0
    irregularities: dict[str, Any] = field(default_factory=dict)

    def add_profile(self, histogram: Histogram, causes: set[str]) -> None:
        self.profiles += 1
        self.lossy_profiles += bool(histogram.flags[0] & Quality.DATA_LOST.value)
        self.photons += int(histogram.counts.sum())
        self.close_pairs += int(histogram.close_pairs)
        for cause in sorted(causes):
            self.causes[cause] = self.causes.get(cause, 0) + 1
        if (background := measure_background(histogram.background)) and (why := background.warning):
            self.backgrounds[why] = self.backgrounds.get(why, 0) + 1

    def add_segment(self, ended: Histogrammer) -> None:
        self.segments += 1
        self.counted_s += ended.elapsed_s
        self.photons_left_out += ended.photons_before_first_shot
        self.irregularities = self._irregularities_with(ended)

    def warnings(self, info: SourceInfo, recipe: Recipe, open_segment: Histogrammer) -> list[str]:
        irregular = Irregularities(**self._irregularities_with(open_segment))
        found = irregularity_warnings(irregular, info.format) + self.miscounts
        if self.stepped_s:
            why = ": the laser paused, which stops T3's count" * (info.format.mode is Mode.T3)
            jumped = f"profile times jumped by {self.stepped_s:,.1f} s"
            found.append(f"{jumped} to follow the computer's clock{why}")
        restarts = self.segments - (not open_segment.elapsed_s)
        if recipe.shot_cycle > 1 and (restarts > 0 or irregular.pauses or irregular.long_intervals):
            found.append(
                "the cycle of shots is counted from the syncs, so after a gap or a missed sync the "
                "phase may be another"
            )
        # A longer hold-off says that the deadtime's edge is known to be soft.
        sharp = recipe.holdoff_s in ("auto", recipe.deadtime_s)
        if sharp and self.close_pairs > max(10, _CLOSE_PAIR_SHARE * self.photons):
            found.append(
                f"{self.close_pairs:,} detections follow another by less than the deadtime, beside "
                f"{self.photons:,} photons in the window: the deadtime is set too long, or the "
                "signal rings; the deadtime model leaves them out"
            )
        if self.lossy_profiles:
            found.append(f"profiles flagged because events were lost: {self.lossy_profiles:,}")
        found += [f"{text} (profiles flagged: {n:,})" for text, n in self.causes.items()]
        found += [
            f"{text} (profiles: {n:,})"
            for text, n in self.backgrounds.items()
            if n >= _NOTABLE_SHARE * self.profiles
            and not (text == NOT_FLAT and recipe.background_range_m)
        ]
        if left_out := self.photons_left_out + open_segment.photons_before_first_shot:
            found.append(f"photons left out because they came before the first shot: {left_out:,}")
        return found

    def check_sync_count(self, info: SourceInfo) -> None:
        """Against the header, once the recording has ended."""
        self.miscounts = self.miscounts or sync_count_warnings(info, self.counted_s, self.photons)

    def _irregularities_with(self, histogrammer: Histogrammer) -> dict[str, Any]:
        return {
            name: (max if name.startswith("longest") else sum)(
                (self.irregularities.get(name, 0), n)
            )
            for name, n in asdict(histogrammer.irregularities).items()
        }

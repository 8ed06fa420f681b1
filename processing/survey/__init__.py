"""What a stream holds, before any recipe is chosen."""

from processing.survey.irregularities import irregularity_warnings
from processing.survey.survey import Summary, Survey
from processing.survey.tally import Pause, Tally

__all__ = ["Pause", "Summary", "Survey", "Tally", "irregularity_warnings"]

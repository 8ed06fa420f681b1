"""What a stream holds, before any recipe is chosen."""

from processing.survey.survey import Summary, Survey
from processing.survey.tally import Tally

__all__ = ["Summary", "Survey", "Tally"]

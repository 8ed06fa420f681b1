"""Starting and stopping runs, whether they repeat or not, and taking campaigns up again."""

import logging
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from drivers.source import SourceBusyError
from service.acquisition.campaign import Campaign, Pause
from service.acquisition.recording_process import DRAIN_LIMIT_S, Ending
from service.acquisition.request import Replay, RunRequest, TimeHarp
from service.acquisition.runs import Booking, Runs
from service.acquisition.trigger import TriggerGuard, TriggerState, fires
from service.errors import ConflictError
from service.folder import DataFolder
from service.store import REPEAT, AcquisitionRow, CampaignRow, CampaignState, Store

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Down:
    """A campaign that records nothing, and that nobody has stopped."""

    campaign_id: int
    since: datetime
    reason: str
    detail: str | None
    resume: bool


class Campaigns:
    def __init__(self, store: Store, folder: DataFolder, runs: Runs, guard: TriggerGuard) -> None:
        self._store = store
        self._folder = folder
        self._runs = runs
        self._guard = guard
        self._campaigns: dict[int, Campaign] = {}

    def go_on(self) -> None:
        """Take up those that nobody stopped. Their acquisitions must have been closed.

        Call this only once they can be stopped again, as it may fire a laser.
        """
        for row in self._store.campaigns.unstopped():
            if not self._folder.permit(row.created_at).exists():
                stopped: dict[str, Any] = {
                    "state": CampaignState.STOPPED,
                    "stopped_at": datetime.now(UTC),
                }
                stopped |= {"gap_reason": None} if row.gap_reason == REPEAT else {}
                self._store.campaigns.update(row.id, stopped)
                continue
            ids = self._store.campaigns.acquisition_ids(row.id)
            campaign = Campaign(row, ids, self._store, self._folder, self._runs)
            campaign.pause = self._pause_of(row)
            self._launch(campaign)

    def start(self, request: RunRequest) -> AcquisitionRow:
        """The first acquisition, once its source is recording."""
        rivals = [each for each in self._wanted() if _same_card(each.request, request)]
        for rival in rivals:
            if rival.outage is None:  # Its card is free for a moment between two repeats.
                raise SourceBusyError(f"the card is busy with campaign {rival.row.id}: stop that")
        first = self._begin(request) if request.repeat else self._runs.start(request).acquisition
        for rival in rivals:
            if not rival.trying:
                log.info("campaign %d gives way to acquisition %d", rival.row.id, first.id)
                rival.stop()
        return first

    def stop(self, campaign_id: int) -> None:
        if campaign := self.find(campaign_id):
            campaign.stop()

    def stop_acquisition(self, acquisition_id: int) -> int | None:
        """Stop it, or the whole campaign that it belongs to, whose id is then returned."""
        for campaign in self._alive():
            if acquisition_id in campaign.acquisition_ids:
                campaign.stop()
                return campaign.row.id
        self._runs.stop(acquisition_id)
        return None

    def resume(self, campaign_id: int) -> None:
        if (campaign := self.find(campaign_id)) is None:
            self._store.campaigns.get(campaign_id)
            raise ConflictError(f"campaign {campaign_id} has been stopped: start a new one")
        campaign.try_now()

    def find(self, campaign_id: int) -> Campaign | None:
        """The campaign at work, unless it has been stopped."""
        return next((each for each in self._alive() if each.row.id == campaign_id), None)

    def running(self) -> list[int]:
        return [each.row.id for each in self._wanted() if each.outage is None]

    def down(self) -> list[Down]:
        return [
            Down(each.row.id, pause.since, str(pause.reason), pause.detail, each.row.resume)
            for each in self._alive()
            if (pause := each.outage)
        ]

    def replayed(self) -> set[int]:
        """The acquisitions that are being replayed, or will be again."""
        requests = [run.request for run in self._runs.active()]
        requests += [campaign.request for campaign in self._alive()]
        return {each.source.acquisition_id for each in requests if isinstance(each.source, Replay)}

    def trigger(self) -> TriggerState:
        """It counts as on between a campaign's repeats."""
        if doubt := self._guard.doubt:
            return TriggerState("unknown", doubt)
        firing = [each for each in self._wanted() if fires(each.row.source)]
        for campaign in firing:
            if campaign.outage is None:
                return TriggerState("on", f"for campaign {campaign.row.id}")
        for run in self._runs.active():
            if fires(run.acquisition.source) and run.ended_at is None:
                return TriggerState("on", f"for acquisition {run.acquisition.id}")
        for campaign in firing:
            if campaign.trying:
                return TriggerState("armed", f"campaign {campaign.row.id} will switch it on again")
        return TriggerState("off")

    def begin_closing(self) -> None:
        for campaign in list(self._campaigns.values()):
            campaign.leave()
        self._runs.begin_closing()

    def close(self) -> None:
        self._runs.close()
        self.begin_closing()
        for campaign in list(self._campaigns.values()):
            campaign.join(DRAIN_LIMIT_S)

    def _alive(self) -> list[Campaign]:
        return [each for each in list(self._campaigns.values()) if each.is_alive()]

    def _wanted(self) -> list[Campaign]:
        """Without those that only wait to store their end."""
        return [each for each in self._alive() if not each.leaving.is_set()]

    def _launch(self, campaign: Campaign) -> None:
        campaign.start()
        self._campaigns[campaign.row.id] = campaign
        for key, each in list(self._campaigns.items()):
            if not each.is_alive():
                self._campaigns.pop(key, None)

    def _begin(self, request: RunRequest) -> AcquisitionRow:
        created_at, rows = datetime.now(UTC), []
        permit = self._folder.permit(created_at)

        def book(columns: dict[str, Any]) -> AcquisitionRow:
            shared = {name: columns[name] for name in ("source", "metadata", "duration_s")}
            values = {**shared, "resume": request.resume, "created_at": created_at}
            row, first = self._store.campaigns.begin(values, columns, request.analyses)
            rows.append(row)
            return first

        permit.touch()
        try:
            run = self._runs.start(request, Booking(book, {"campaign": created_at.isoformat()}))
        except BaseException:
            permit.unlink()
            raise
        campaign = Campaign(rows[0], [run.acquisition.id], self._store, self._folder, self._runs)
        campaign.latest = run
        self._launch(campaign)
        if run.stop_reason is Ending.STOPPED:  # Before there was a campaign to find
            campaign.stop()
        return run.acquisition

    def _pause_of(self, row: CampaignRow) -> Pause:
        if row.gap_began_at and row.gap_reason and row.gap_reason != REPEAT:
            return Pause(row.gap_began_at, row.gap_reason, row.gap_detail)
        newest, _ = self._store.acquisitions.page(0, 1, campaign_id=row.id)
        since = row.gap_began_at or (newest[0].ended_at if newest else None) or datetime.now(UTC)
        return Pause(since, Ending.KILLED, "the service died")


def _same_card(one: RunRequest, other: RunRequest) -> bool:
    if not (isinstance(one.source, TimeHarp) and isinstance(other.source, TimeHarp)):
        return False
    serials = one.source.serial, other.source.serial
    return len({serial.lstrip("0") for serial in serials if serial}) < 2

"""AEMO's two forecasts as one: each five minutes for an hour, and then each half hour."""

from controller.feeds.aemo.addresses import FIVE_MINUTE, PREDISPATCH, ForecastReport
from controller.feeds.aemo.reports import forecast_in, newest_in
from controller.feeds.troubles import Troubles
from controller.feeds.website import NotPublished, Unavailable, Website
from controller.history import Issue, Series
from controller.timegrid import INTERVAL_S, interval_at

DUE_AFTER_S = 200  # both are out by then, and no price is being waited for
_OLDEST_S = 7200
"""A report that has stopped coming must not pass for new beside one that has not."""


class Forecasts:
    def __init__(self, website: Website, region: str) -> None:
        self._website, self._region = website, region
        self._latest: dict[ForecastReport, tuple[str, Issue]] = {}
        self._troubles = Troubles()

    async def poll(self, now: float) -> Issue | None:
        """What both now say, if either is new."""
        before = [name for name, _ in self._latest.values()]
        for report in (PREDISPATCH, FIVE_MINUTE):
            held = self._latest.get(report)
            if not (held and 0 <= now - held[1].issued < (report.step - 1) * INTERVAL_S):
                with self._troubles.reporting(f"the forecast in {report.folder}"):
                    await self._take(report)
        if before == [name for name, _ in self._latest.values()]:
            return None
        issues = [
            self._latest[each][1] for each in (FIVE_MINUTE, PREDISPATCH) if each in self._latest
        ]
        issued, prices = max(issue.issued for issue in issues), dict[int, float]()
        for issue in issues:
            if issued - issue.issued < _OLDEST_S:
                issue.prices.add_to(prices)
        ahead = {at: price for at, price in prices.items() if at >= interval_at(issued)}
        return Issue(issued, Series.of(ahead)) if ahead else None

    async def _take(self, report: ForecastReport) -> None:
        folder = f"Reports/CURRENT/{report.folder}/"
        try:
            listing = await self._website.get(folder)
        except NotPublished:
            listing = await self._website.get(folder := folder.replace("CURRENT", "Current"))
        if not (name := newest_in(listing, report)):
            raise Unavailable(f"{folder} lists no reports")
        if report not in self._latest or name != self._latest[report][0]:
            body = await self._website.get(folder + name)
            self._latest[report] = name, forecast_in(name, body, report, self._region)

"""The `fetch` and `feed` commands."""

import os
import re
import sys
import time
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.file_options import PriceFiles, takes_price_files
from controller.cli.options import Site, parse_day
from controller.cli.terminal import note, progress, start_logging, until_stopped
from controller.feeds.nyiso.addresses import BASE_URL, NEW_YORK, find_location

commands = typer.Typer()
fetch = typer.Typer(help="Download a market's history.", no_args_is_help=True)
feed = typer.Typer(help="Publish prices on the daemon's topics.", no_args_is_help=True)
commands.add_typer(fetch, name="fetch")
commands.add_typer(feed, name="feed")

_ZONE_HELP = "The NYISO zone, such as N.Y.C., LONGIL or WEST."
_URL_HELP = "NYISO's public site, or a mirror of it."

Timeout = Annotated[
    float, typer.Option("--timeout", metavar="SECONDS", min=0.1, max=3600, help="For each file.")
]


@fetch.command("nyiso")
def fetch_nyiso(
    location: Annotated[str, typer.Option(metavar="NAME", help=_ZONE_HELP)],
    first: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day.")],
    until: Annotated[
        str | None, typer.Option(metavar="DATE", help="The day after the last; by default, today.")
    ] = None,
    cache: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Keeps the downloads; by default, in ~/.cache/bess."),
    ] = None,
    base_url: Annotated[str, typer.Option(metavar="URL", help=_URL_HELP)] = BASE_URL,
    timeout_s: Timeout = 60,
) -> None:
    """Download a zone's prices, and print them as interval_start,rt_price,da_price."""
    import asyncio

    from controller.feeds.nyiso.fetch import Fetcher
    from controller.feeds.website import open_website
    from controller.files.listing import Market
    from controller.files.sanity_checks import summary, suspicions
    from controller.files.write import write_prices
    from controller.history import History
    from controller.timegrid import INTERVAL_S, day_of, interval_at

    location, today = find_location(location), day_of(interval_at(time.time()), NEW_YORK)
    span = parse_day("--from", first), parse_day("--until", until) if until else today

    async def download() -> tuple[History, list[str]]:
        async with open_website(base_url, timeout_s) as website:
            fetcher = Fetcher(website, location, cache or _cache_for(website.name), today, _warn)
            with progress(f"Fetching {location}") as report:
                return await fetcher.history(*span, report), fetcher.failed

    history, failed = asyncio.run(download())
    for doubt in suspicions(history, INTERVAL_S, NEW_YORK):
        _warn(doubt)
    note(summary(history, {Market.REAL_TIME: [INTERVAL_S], Market.DAY_AHEAD: [3600]}, NEW_YORK))
    write_prices(history, NEW_YORK, sys.stdout)
    if failed:
        note(f"error: the prices are incomplete without {', '.join(failed)}; run this again")
        raise typer.Exit(1)


@feed.command("nyiso")
def feed_nyiso(
    site: Site,
    location: Annotated[
        str, typer.Option(metavar="NAME", envvar="BESS_FEED_LOCATION", help=_ZONE_HELP)
    ],
    base_url: Annotated[
        str, typer.Option(metavar="URL", envvar="BESS_FEED_BASE_URL", help=_URL_HELP)
    ] = BASE_URL,
    poll_s: Annotated[
        float, typer.Option("--poll", metavar="SECONDS", min=0.1, max=60, help="Between polls.")
    ] = 10,
    timeout_s: Timeout = 15,
) -> None:
    """Poll NYISO, and publish a zone's day-ahead and real-time prices."""
    from controller.feeds.nyiso.feed import NyisoFeed
    from controller.feeds.publisher import Publisher
    from controller.feeds.website import open_website
    from controller.settings.load import load_settings

    location, publisher = find_location(location), Publisher(load_settings(site))

    async def poll() -> None:
        async with open_website(base_url, timeout_s) as website:
            await NyisoFeed(website, location, publisher, time.time, poll_s).run()

    start_logging()
    until_stopped(poll)


@feed.command("replay")
@takes_price_files
def feed_replay(
    files: PriceFiles,
    site: Site,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The day to play as today.")
    ] = None,
) -> None:
    """Play history as if it were today, for commissioning. A connected battery will trade on it."""
    from controller.feeds.publisher import Publisher
    from controller.feeds.replay import Replay
    from controller.settings.load import load_settings

    settings, day = load_settings(site), parse_day("--from", first) if first else None
    publisher, table = Publisher(settings), files.read(settings.site.timezone)
    replay = Replay(table.history, table.zone or settings.zone, settings.zone, time.time)
    start_logging()
    until_stopped(lambda: replay.run(publisher, day))


def _cache_for(address: str) -> Path:
    """Each site has its own, so that a mirror's files never pass for NYISO's."""
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return root / "bess" / re.sub(r"[^\w.]+", "-", address.partition("://")[2]).strip("-")


def _warn(message: str) -> None:
    note(f"warning: {message}")

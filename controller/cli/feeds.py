"""The `fetch` and `feed` commands."""

import logging
import os
import re
import sys
import time
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated

import typer

from controller.cli.file_options import PriceFiles, takes_price_files
from controller.cli.options import Site, parse_day
from controller.cli.terminal import note, progress, start_logging, until_stopped
from controller.feeds.job import OPERATORS
from controller.feeds.operator import Operator

commands = typer.Typer()
fetch = typer.Typer(help="Download a market's history.", no_args_is_help=True)
feed = typer.Typer(help="Publish prices on the daemon's topics.", no_args_is_help=True)
commands.add_typer(fetch, name="fetch")
commands.add_typer(feed, name="feed")

_URL_HELP = "The operator's public site, or a mirror of it."

Timeout = Annotated[
    float, typer.Option("--timeout", metavar="SECONDS", min=0.1, max=3600, help="For each file.")
]


def _add_fetch(operator: Operator) -> None:
    @fetch.command(
        operator.name.lower(),
        help=f"Download {operator.name}'s prices, and print them as "
        "interval_start,rt_price,da_price.",
    )
    def fetch_history(
        location: Annotated[str, typer.Option(metavar="NAME", help=_location_help(operator))],
        first: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day.")],
        until: Annotated[
            str | None,
            typer.Option(metavar="DATE", help="The day after the last; by default, today."),
        ] = None,
        cache: Annotated[
            Path | None,
            typer.Option(
                metavar="FOLDER", help="Keeps the downloads; by default, in ~/.cache/bess."
            ),
        ] = None,
        base_url: Annotated[
            str, typer.Option(metavar="URL", help=_URL_HELP)
        ] = operator.history_url,
        timeout_s: Timeout = 60,
    ) -> None:
        import asyncio

        import numpy as np

        from controller.feeds.fetcher import Fetcher
        from controller.feeds.website import open_website
        from controller.files.listing import Market
        from controller.files.sanity_checks import summary, suspicions
        from controller.files.write import write_prices
        from controller.history import History
        from controller.timegrid import day_of, interval_at

        location, zone = operator.find_location(location), operator.zone
        today = day_of(interval_at(time.time()), zone)
        span = parse_day("--from", first), parse_day("--until", until) if until else today

        async def download() -> tuple[History, Fetcher]:
            _, live_url = operator.urls(None if base_url == operator.history_url else base_url)
            async with (
                open_website(base_url, timeout_s) as website,
                open_website(live_url, timeout_s) as archive,
            ):
                kind: type[Fetcher] = resolve_name(operator.fetcher)
                folder = cache or _cache_for(website.name)
                fetcher = kind(website, location, folder, today, _warn, archive=archive)
                with progress(f"Fetching {location}") as report:
                    return await fetcher.history(*span, report), fetcher

        history, fetcher = asyncio.run(download())
        steps_s = {market: sorted(fetcher.steps_s[market]) for market in Market}
        for doubt in suspicions(history, max(steps_s[Market.REAL_TIME], default=0), zone):
            _warn(doubt)
        note(summary(history, steps_s, zone))
        write_prices(history, zone, sys.stdout)
        if fetcher.advice and np.isnan(history.real_time.values).any():
            _warn(f"some prices are missing{fetcher.advice}")
        if failed := ", ".join(fetcher.failed):
            note(f"error: the prices are incomplete without {failed}; run this again")
            raise typer.Exit(1)


def _add_feed(operator: Operator) -> None:
    @feed.command(operator.name.lower(), help=f"Poll {operator.name}, and publish its prices.")
    def feed_prices(
        site: Site,
        location: Annotated[
            str,
            typer.Option(
                metavar="NAME", envvar="BESS_FEED_LOCATION", help=_location_help(operator)
            ),
        ],
        base_url: Annotated[
            str, typer.Option(metavar="URL", envvar="BESS_FEED_BASE_URL", help=_URL_HELP)
        ] = operator.live_url,
        poll_s: Annotated[
            float, typer.Option("--poll", metavar="SECONDS", min=0.1, max=60, help="Between polls.")
        ] = operator.poll_s,
        timeout_s: Timeout = 15,
    ) -> None:
        from controller.feeds.feed import Feed
        from controller.feeds.publisher import Publisher
        from controller.feeds.website import open_website
        from controller.settings.load import load_settings

        location, settings = operator.find_location(location), load_settings(site)
        publisher = Publisher(settings)

        async def poll() -> None:
            async with open_website(base_url, timeout_s) as website:
                kind: type[Feed] = resolve_name(operator.feed)
                await kind(website, location, publisher, time.time, poll_s).run()

        start_logging()
        if settings.market.day_ahead and not operator.has_day_ahead:
            logging.getLogger(__name__).warning(
                "%s has no day-ahead prices: set market.day_ahead = false", operator.name
            )
        until_stopped(poll)


def _location_help(operator: Operator) -> str:
    return f"The {operator.area}: {', '.join(operator.locations)}."


for _operator in OPERATORS.values():
    _add_fetch(_operator)
    _add_feed(_operator)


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
    """Each site has its own, so that a mirror's files never pass for the operator's."""
    root = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return root / "bess" / re.sub(r"[^\w.]+", "-", address.partition("://")[2]).strip("-")


def _warn(message: str) -> None:
    note(f"warning: {message}")

"""The commands for a live site."""

import json
import math
import signal
import sys
import time
from collections.abc import Callable, Coroutine
from typing import Annotated, Any

import typer

from controller.cli.options import AsJson, Site, parse_moment, parse_seconds
from controller.cli.terminal import start_logging, until_stopped
from controller.errors import UserError

commands = typer.Typer()


@commands.command()
def run(
    site: Site,
    shadow: Annotated[
        bool, typer.Option("--shadow", help="Trade a simulated battery, as site.shadow does.")
    ] = False,
) -> None:
    """Run the daemon. SIGHUP reloads its settings."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # until there is something to reload
    import asyncio

    from controller.daemon.supervisor import Daemon, running
    from controller.settings.load import load_live_settings
    from controller.settings.site import Settings
    from controller.site.clock import Clock

    flags = {"site": {"shadow": True} if shadow else {}}

    def load() -> Settings:
        return load_live_settings(site, **flags)

    async def serve() -> None:
        daemon = Daemon(load(), Clock())
        if daemon.settings.http.setup:
            from controller.setup.server import SetUp

            await SetUp(site, flags, _show_key, is_app=False).run()
        else:
            async with running(daemon):
                asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, daemon.reload, load)
                await asyncio.Future()

    _as_daemon(serve)


@commands.command()
def setup(
    site: Site,
    port: Annotated[int | None, typer.Option(metavar="N", help="In place of http.port.")] = None,
    host: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="0.0.0.0 lets a phone reach it.")
    ] = None,
    ingress: Annotated[
        bool, typer.Option("--ingress", help="As a Home Assistant app: serve only its sidebar.")
    ] = False,
) -> None:
    """Set a site up in a browser, and go on as its daemon. SITE need not exist yet."""
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    from controller.setup.server import SetUp

    http = {name: it for name, it in {"host": host, "port": port}.items() if it is not None}

    async def serve() -> None:
        server = SetUp(site, {"http": http}, _show_key, is_app=ingress)
        server.check_port()
        await server.run()

    _as_daemon(serve)


def _show_key(address: str) -> None:
    print(f"To set up or change the site, open {address}", flush=True)


def _as_daemon(serve: Callable[[], Coroutine[Any, Any, None]]) -> None:
    from controller.site.jobs.launch_child import give_back_large_blocks

    give_back_large_blocks()
    start_logging()
    until_stopped(serve)


@commands.command()
def check(
    site: Site,
    wait: Annotated[str, typer.Option(metavar="TIME", help="How long to listen.")] = "12s",
) -> None:
    """Test the settings, state directory, connections and inputs. It commands nothing."""
    import asyncio

    from controller.operation.check import check_site
    from controller.operation.findings import Verdict
    from controller.settings.load import load_live_settings

    findings = asyncio.run(check_site(load_live_settings(site), parse_seconds("--wait", wait)))
    for finding in findings:
        print(f"{finding.verdict:<5} {finding.subject}: {finding.text}")
    if any(finding.verdict is Verdict.FAIL for finding in findings):
        raise typer.Exit(2)


@commands.command()
def status(site: Site, as_json: AsJson = False) -> None:
    """Ask the running daemon what it is doing, and why."""
    from controller.operation.ask_daemon import fetch_status, summarise
    from controller.settings.load import load_settings

    state = fetch_status(load_settings(site))
    print(json.dumps(state) if as_json else summarise(state))


@commands.command()
def override(
    site: Site,
    power_kw: Annotated[
        float | None, typer.Option(metavar="N", help="Positive is discharge; 0 stops trading.")
    ] = None,
    soc_percent: Annotated[
        float | None, typer.Option(metavar="N", help="A reserve, to reach cheaply and keep.")
    ] = None,
    by: Annotated[
        str | None, typer.Option(metavar="TIME", help="When the reserve is due; by default now.")
    ] = None,
    follow: Annotated[bool, typer.Option("--follow", help="Plain self-consumption.")] = False,
    duration: Annotated[
        str | None, typer.Option("--for", metavar="TIME", help="Such as 10m, from --by if given.")
    ] = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="End the override now.")] = False,
) -> None:
    """For a while: hold one power, keep a reserve, or only follow the load."""
    import asyncio

    from controller.operation.send_override import send_override
    from controller.settings.load import load_settings

    orders = (power_kw is not None) + (soc_percent is not None) + follow + cancel
    if orders != 1 or cancel == bool(duration) or not math.isfinite(power_kw or 0):
        raise UserError(
            "give --power-kw N, --soc-percent N or --follow with --for TIME, or --cancel alone"
        )
    if soc_percent is not None and not 0 <= soc_percent <= 100:
        raise UserError("--soc-percent must be from 0 to 100")
    if by and soc_percent is None:
        raise UserError("--by is the deadline of a reserve, so it needs --soc-percent")
    settings, seconds = load_settings(site), parse_seconds("--for", duration) if duration else None
    due = parse_moment("--by", by, settings.clock) if by else None
    if due and due < time.time() - 60:
        raise UserError(f"--by {by} has passed; for tomorrow, give the date too: 2026-07-01T17:00")
    power_kw = 0.0 if cancel else power_kw
    print(asyncio.run(send_override(settings, power_kw, seconds, soc_percent, due)))


@commands.command()
def cycles(
    site: Site,
    set_to: Annotated[
        float | None,
        typer.Option("--set", metavar="N", help="The cycles used in this warranty year."),
    ] = None,
    note: Annotated[str, typer.Option(metavar="TEXT", help="Why, for the record.")] = "",
) -> None:
    """Show the warranty's count of cycles, or set it to the battery's own."""
    from controller.operation.set_cycles import show_cycles
    from controller.settings.load import load_settings

    print(show_cycles(load_settings(site), set_to, note))


@commands.command()
def decisions(
    site: Site,
    first: Annotated[
        str | None, typer.Option("--from", metavar="TIME", help="A date or a time.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="The end, exclusive.")] = None,
) -> None:
    """Print past decisions as CSV."""
    from controller.operation.past_decisions import write_decisions
    from controller.settings.load import load_settings

    settings = load_settings(site)
    start = parse_moment("--from", first, settings.zone) if first else -math.inf
    end = parse_moment("--until", until, settings.zone) if until else math.inf
    write_decisions(settings, start, end, sys.stdout)


@commands.command()
def why(
    site: Site,
    time: Annotated[str, typer.Argument(metavar="TIME", help="2024-07-01T17:05, 17:05 or now.")],
) -> None:
    """Say why an interval went as it did."""
    from controller.operation.past_decisions import account_of
    from controller.settings.load import load_settings

    settings = load_settings(site)
    print(account_of(settings, parse_moment("TIME", time, settings.clock)))

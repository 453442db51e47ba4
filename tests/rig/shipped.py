"""The shipped settings for homes, filled in as a user would."""

import re
import time
import tomllib
from dataclasses import replace
from datetime import date, timedelta

import numpy as np

from controller.demo.synthetic import synthetic_prices
from controller.history import Series
from controller.settings.load import load_live_settings
from controller.settings.strategy import strategy_of
from controller.storage.directory import StateDirectory
from controller.storage.seed_site import train_and_store
from tests.rig.programs import ROOT
from tests.rig.victron import PORTAL_ID

HOME = "bess/home/"


def filled_in(name, live=True, feed_url=None):
    """Unless there is a stand-in for the operator, prices come by MQTT."""
    text = (ROOT / "config" / name).read_text().replace("PORTAL_ID", PORTAL_ID)
    feed = rf'\g<0>feed_url = "{feed_url}"\n' if feed_url else "day_ahead = false\n"
    text = re.sub(r"(?m)^feed = .*\nlocation = .*\n", feed, text)
    return text.replace("shadow = true", "") if live else text


def train_on_synthetic_history(settings, now):
    first = date(1970, 1, 1) + timedelta(seconds=now, days=-22)
    history = synthetic_prices(first, days=20)
    load = Series(history.real_time.start, np.ones_like(history.real_time.values))
    files = StateDirectory(settings.site.state_dir)
    train_and_store(replace(history, load=load, solar=load), strategy_of(settings), None, files)


def set_up_home(daemon, name, live=True, more="", feed_url=None):
    """Gives a daemon's process those settings, and a model."""
    text = filled_in(name, live, feed_url).replace(
        "port = 1883", f"port = {daemon.sections['mqtt']['port']}"
    )
    daemon.config.write_text(f"{text}\n[http]\nport = {daemon.port}\n{more}")
    settings = load_live_settings(daemon.config)
    train_on_synthetic_history(settings, time.time())
    return settings


def scripted_home(scripted, name, live=True, **when):
    """A site on virtual time with those settings, and a model."""
    sections = tomllib.loads(filled_in(name, live))
    del sections["site"]["state_dir"]
    site = scripted(**when, **sections)
    train_on_synthetic_history(site.settings, site.clock.now())
    return site

"""Standard messages, and settings, for a made-up site."""

from datetime import datetime

from controller.demo.synthetic import ZONE
from controller.settings.load import load_settings
from controller.timegrid import iso
from tests.rig.programs import free_port

PREFIX = "bess/site-1/"


def moment(text):
    stamp = datetime.fromisoformat(text)
    return stamp.replace(tzinfo=stamp.tzinfo or ZONE).timestamp()


def price(at, value):
    return {"interval_start": iso(at // 300 * 300), "price_per_mwh": value}


def day_ahead(start, hours=24, value=lambda hour: 30 + 30 * (hour % 4 > 1)):
    """By default $30 and $60 in turn, so $0 always charges and $500 always discharges."""
    return {"prices": [price(start + 3600 * hour, value(hour)) for hour in range(hours)]}


def sections(folder, **changes):
    base = {
        "site": {"timezone": ZONE.key, "state_dir": str(folder / "state")},
        "battery": {"energy_kwh": 1000, "power_kw": 500},
        "model": {"name": "trend"},  # quicker to fit than the default
        "http": {"port": free_port()},
    }
    return changes | {name: keys | changes.get(name, {}) for name, keys in base.items()}


def settings_for(folder, **changes):
    return load_settings(None, **sections(folder, **changes))

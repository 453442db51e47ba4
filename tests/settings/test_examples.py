"""The commented settings that are shipped."""

import re

import pytest

from controller.settings.load import load_live_settings
from controller.settings.strategy import strategy_of
from controller.timegrid import interval_at
from tests.rig.messages import moment
from tests.rig.programs import ROOT


@pytest.mark.parametrize("name", ["site.toml", "home.toml"])
def test_an_example_loads_with_its_commented_settings_too(tmp_path, name):
    text, count = re.subn(r"(?m)^# (?=\w+ = )", "", (ROOT / "config" / name).read_text())
    (tmp_path / name).write_text(text)
    assert count > 3
    assert load_live_settings(tmp_path / name).mqtt.username


def test_the_home_starts_in_shadow_mode_and_keeps_its_tariff_on_summer_time():
    settings = load_live_settings(ROOT / "config/home.toml")
    assert (settings.site.shadow, settings.grid.behind_meter) == (True, True)
    tariff = strategy_of(settings).terms.tariff
    before, peak = (interval_at(moment(f"2025-01-06T{at}+11:00")) for at in ("14:55", "15:00"))
    assert tariff.at(before, 100) == pytest.approx((195, 93))
    assert tariff.at(peak, 100) == pytest.approx((495, 105))

import tomllib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from controller.errors import UserError
from controller.settings.load import load_live_settings
from controller.setup.settings_file import SettingsFile, edited
from tests.rig.programs import ROOT

BY_HAND = """\
# My shed, "the # is not a comment" here
battery.energy_kwh = 10 # measured in June
battery.power_kw = 5

[site] # where it is
name = "shed"
currency = "a # b"
timezone = "Australia/Brisbane"

[tariff.import]
periods = [
    # from the bill of March
    { from = "15:00", until = "21:00", add_per_kwh = 0.38 }, # the peak
]

[grid]
behind_meter = true

[inputs]
solar = { topic = "pv", scale = 0.001 } # the old inverter

[tariff.export] # out of order
factor = 1.05
"""


def test_a_file_that_was_edited_by_hand_keeps_every_comment(tmp_path):
    (path := tmp_path / "site.toml").write_bytes(BY_HAND.replace("\n", "\r\n").encode("utf-8-sig"))
    path.chmod(0o640)
    SettingsFile(path, {}).save(
        {
            "battery.energy_kwh": 13.5,
            "battery.soc_min_percent": 10,
            "site.shadow": True,
            "tariff.import.periods": [{"from": "16:00", "until": "20:00", "add_per_kwh": 0.4}],
            "tariff.export.factor": 1,
            "tariff.daily_charge": 1.1,
            "inputs.solar.topic": None,
            "inputs.solar.scale": None,
            "inputs.load.topic": "load",
        }
    )
    text, found = path.read_text(), load_live_settings(path)
    for comment in (
        "# My shed", "13.5 # measured in June", "[site] # where it is", "# from the bill of March",
        "# the peak", "# the old inverter", "[tariff.export] # out of order",
    ):  # fmt: skip
        assert text.count(comment) == 1, text
    assert (found.battery.energy_kwh, found.tariff.imports.periods[0].start) == (13.5, 16 * 12)
    assert found.inputs.model_fields_set == {"load"}
    assert path.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("example", sorted(ROOT.glob("config/*.toml")), ids=lambda it: it.name)
def test_only_the_line_that_changes_is_touched(example):
    before = example.read_text()
    after = edited(before, {"battery.energy_kwh": 27}).splitlines()
    changed = [new for old, new in zip(before.splitlines(), after, strict=True) if old != new]
    assert [line.split("#")[0].strip() for line in changed] == ["energy_kwh = 27"]


@settings(max_examples=60)
@given(st.text() | st.sampled_from(['"\n[site]\nshadow = false\n#', "'''", "\\", "a\n[b]", "\x1b"]))
def test_text_stays_text(text):
    changes = {"site.name": text, "inverter.entities": {text: text}, "outputs": [{"topic": text}]}
    try:
        written = edited("", changes)
    except UserError:
        assert not text.isprintable()
    else:
        assert tomllib.loads(written) == {
            "site": {"name": text},
            "inverter": {"entities": {text: text}},
            "outputs": [{"topic": text}],
        }

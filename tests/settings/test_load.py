import pytest

from controller.battery import Battery
from controller.errors import UserError
from controller.settings.load import load_live_settings, load_settings
from tests.rig.programs import ROOT

SHIPPED = (ROOT / "config" / "site.toml").read_text()


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "site.toml").write_bytes(text.encode(encoding))
    return load_live_settings(tmp_path / "site.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_shipped_file_is_the_base_battery_however_it_is_saved(tmp_path, encoding):
    settings = load(tmp_path, SHIPPED.replace("\n", "\r\n"), encoding)
    assert settings.battery.build() == Battery()
    assert settings.site.state_dir == tmp_path / "state"


def test_a_variable_beats_the_file(tmp_path, monkeypatch):
    monkeypatch.setenv("BESS_MQTT__HOST", "broker.example")
    monkeypatch.setenv("BESS_BATTERY__EFFICIENCY", "[[0, 0.8], [100, 0.9]]")
    settings = load(tmp_path, SHIPPED)
    assert settings.mqtt.address == "broker.example:1883"
    assert settings.battery.build().charge_efficiency == ((0, 0.8), (100, 0.9))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("energy_kwh", "energy_kw", "did you mean battery.energy_kwh"),
        ("[http]", "[htp]", "did you mean http"),
        ("efficiency = 0.9", "efficiency = 90", "for 90 % write 0.9"),
        ("efficiency = 0.9", "efficiency = [[50, 0.9], [20, 0.8]]", "rising order"),
        ("energy_kwh = 1000", "energy_kwh = nan", "battery.energy_kwh"),
        ("energy_kwh = 1000", "energy_kwh = true", "not true or false"),
        ("energy_kwh = 1000", "energy_kwh = 1", "kWh and kW"),
        ("energy_kwh = 1000", "", "must set battery.energy_kwh"),
        ("soc_max_percent = 100", "soc_max_percent = 0.9", "in percent"),
        ("America/New_York", "America/NewYork", "did you mean America/New_York"),
        ("port = 1883", "port = 1883 1", "line 25"),
        ('"bess/site-1"', '"bess/#"', "wildcards"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, words):
    with pytest.raises(UserError, match=words):
        load(tmp_path, SHIPPED.replace(old, new))


@pytest.mark.parametrize("line", ['password = "hunter2"', 'host = "me:hunter2@broker"'])
def test_a_password_in_the_wrong_place_is_not_echoed(tmp_path, line):
    (tmp_path / "site.toml").write_text(f"[mqtt]\n{line}\n")
    with pytest.raises(UserError) as caught:
        load_settings(tmp_path / "site.toml")
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("variable", "meant"),
    [
        ("BESS_SITE_SHADOW", "BESS_SITE__SHADOW"),
        ("BESS__SITE__SHADOW", "BESS_SITE__SHADOW"),
        ("BESS_SIET__SHADOW", "BESS_SITE__SHADOW"),
        ("bess_shadow", "BESS_SITE__SHADOW"),
        ("BESS_SITE__SHADOWS", "site.shadow"),
        ("BESS_BATTERY_POWER_KW", "BESS_BATTERY__POWER_KW"),
    ],
)
def test_a_variable_that_resembles_a_setting_is_an_error(tmp_path, monkeypatch, variable, meant):
    monkeypatch.setenv(variable, "true")
    with pytest.raises(UserError, match=f"{variable}.*did you mean {meant}"):
        load(tmp_path, SHIPPED)


def test_unrelated_variables_are_left_alone(tmp_path, monkeypatch):
    for name in ("TEST_DATA", "FEED_LOCATION", "FEED_BASE_URL", "PORT", "SITE_ID", "HOME", "LOG"):
        monkeypatch.setenv(f"BESS_{name}", "x")
    assert not load(tmp_path, SHIPPED).site.shadow


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("[weather]\ncity = 1", "weather; the sections are site, battery"),
        ("[host]\nx = 1", "host; the sections are"),
        ("[http]\ncolour = 1", r"\[http\] has host, port"),
        ("[mqtt]\nshadow = true", "did you mean site.shadow"),
    ],
)
def test_a_name_is_suggested_only_if_it_is_likely(tmp_path, text, advice):
    with pytest.raises(UserError, match=advice):
        load(tmp_path, text)


@pytest.mark.parametrize(
    ("line", "cause"), [('name =\xa0"a"', "a no-break space"), ("name = “a”", "curly quotes")]
)
def test_a_character_that_only_looks_right_is_named(tmp_path, line, cause):
    (tmp_path / "site.toml").write_text(f"[site]\n{line}\n", "utf-8")
    with pytest.raises(UserError, match=f"line 2.*{cause}"):
        load_settings(tmp_path / "site.toml")

import re

import pytest

from controller.daemon.supervisor import usable_connections
from controller.errors import UserError
from controller.settings.load import load_live_settings, load_settings
from controller.settings.recipe import SHIPPED, read_recipe
from tests.rig.programs import ROOT

[EXAMPLE] = re.findall(r"```toml(.*?)```", (ROOT / "docs/recipes.md").read_text(), re.S)


def with_recipe(folder, text, encoding="utf-8"):
    (folder / "mine.toml").write_text(text, encoding=encoding)
    (folder / "site.toml").write_text('[inverter]\nrecipe = "mine.toml"')
    return load_settings(folder / "site.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_manuals_recipe_is_found_beside_the_settings(tmp_path, encoding):
    assert with_recipe(tmp_path, EXAMPLE, encoding).recipe.restored == ["most_out", "power"]


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("hold =", "hodl =", "hodl: there is no such key"),
        ("release =", "# release =", "release: it is missing"),
        ('"Idle" }]', '"Idle" ]', "is not valid TOML"),
        ('{ set = "mode", to = "Idle" }', '{ to = "Idle" }', "hold, step 1: needs one of set,"),
        ('set = "mode", to = "Idle"', 'set = "mode"', "hold, step 1: needs either to or kw"),
        ('"mode", to = "Idle"', '"mood", to = "Idle"', "mood is not among the recipe's entities"),
        (
            '{ restore = "most_out" }, ',
            "",
            "nothing puts back most_out, which no_discharge changes",
        ),
        ('{ restore = "most_out" }', '{ set = "most_out", kw = 5 }', "nothing restores the limit"),
        ('{ restore = "power" }', '{ set = "power", kw = "${power_kw}" }', "has no value there"),
        ("${abs_power_kw}", "${abs_power}", "did you mean abs_power_kw?"),
        ('"${abs_power_kw}"', "5", "charge: no step takes the power"),
        ("kw = 0", 'kw = "none"', "most_out takes a number, not 'none'"),
        ('to = "Idle"', 'to = "Idle", renews = true', "a step that renews needs lasts_s"),
        ("select.inverter_mode", "sensor.inverter_mode", "must be a number, a select or a switch"),
        ("select.inverter_mode", "Inverter Mode", "must be an entity's id"),
        ("hold =", "# hold =", "it needs hold, or both no_discharge and no_charge"),
    ],
)
def test_a_malformed_recipe_is_refused_with_its_fault(tmp_path, old, new, said):
    with pytest.raises(UserError, match=f"inverter.recipe: .*mine.toml.*{re.escape(said)}"):
        with_recipe(tmp_path, EXAMPLE.replace(old, new))


CURTAILS = {"behind_meter": True, "curtail_solar": True}
SOC = {"soc": {"entity": "sensor.soc"}}


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ({"inverter": {"recipe": "sungro"}}, "did you mean sungrow?"),
        ({"inverter": {"recipe": "absent.toml"}}, "cannot read the recipe absent.toml"),
        ({"inverter": {"watchdog": False}}, "inverter: needs a recipe"),
        ({"inverter": {"recipe": "goodwe", "entities": {"mode": "select.a"}}}, "mean ems_mode?"),
        ({"inverter": {"recipe": "goodwe", "entities": {"power": "select.a"}}}, "takes no power"),
        ({"inverter": {"recipe": "tesla"}, "grid": CURTAILS, "inputs": SOC}, "cannot limit export"),
        ({"inverter": {"recipe": "huawei"}, "grid": CURTAILS}, "needs grid.export_limit_kw"),
        ({"inputs": {"soc": {"entity": "sensor.a", "topic": "a"}}}, "and not both"),
        ({"home_assistant": {"url": "homeassistant.local:8123"}}, "must be like http://"),
        ({"home_assistant": {"url": "http://me:secret@127.0.0.1"}}, "with no login in it"),
    ],
)
def test_settings_that_cannot_work_are_refused(given, said):
    with pytest.raises(UserError, match=re.escape(said)) as error:
        load_settings(None, **given)
    assert "secret" not in str(error.value)


def test_the_shipped_home_needs_no_broker_and_the_released_one_still_does(tmp_path, monkeypatch):
    (tmp_path / "home.toml").write_text((ROOT / "config/home-assistant-direct.toml").read_text())
    (tmp_path / "home-assistant.token").write_text("abc")
    monkeypatch.setenv("BESS_INVERTER__RECIPE", "GoodWe")
    direct = load_live_settings(tmp_path / "home.toml")
    names = [type(it).__name__ for it in usable_connections(direct)]
    assert names == ["ShadowBattery", "HomeAssistant", "FeedSource"]
    assert direct.recipe.name == "GoodWe"
    monkeypatch.delenv("BESS_INVERTER__RECIPE")
    released = load_live_settings(ROOT / "config/home-assistant.toml")
    assert [type(it).__name__ for it in usable_connections(released)] == [
        "ShadowBattery",
        "BrokerLink",
        "FeedSource",
    ]


def test_the_manual_has_each_recipes_budget_and_source():
    page = (ROOT / "docs/home-assistant.md").read_text()
    for make in SHIPPED:
        recipe, [row] = read_recipe(make), re.findall(rf"^\| `{make}` \|.*", page, re.M)
        assert f"| {recipe.writes_per_day:,} | {'No' if not recipe.export else ''}" in row
        versions = re.findall(r"\b[0-9a-f]{7}\b|2026[.\d]+", recipe.checked_against)
        assert versions
        assert all(version in row for version in versions)

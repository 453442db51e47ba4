"""Keeps the manual in step with the code."""

import json
import re
import tomllib
from operator import attrgetter

import pytest
import typer.main
import yaml

from controller.cli.app import app
from controller.daemon.reporting.metrics import registry_for
from controller.models.names import NAMES
from controller.mqtt.incoming import input_topics
from controller.policy.decide import Reason
from controller.settings.gateway import KeepAlive, Output
from controller.settings.load import load_settings, setting_names
from controller.settings.site import Settings
from controller.settings.tariff import GridSettings
from controller.site.facts import Cause
from controller.site.faults import Problem
from tests.rig.messages import PREFIX
from tests.rig.programs import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def section(page, heading):
    return (ROOT / "docs" / page).read_text().split(f"\n## {heading}\n")[1].split("\n## ")[0]


def rows(text):
    return [line.split(" | ") for line in re.findall(r"^\| (`.*) \|$", text, re.MULTILINE)]


def names(page, heading, column=0):
    cells = [row[column] for row in rows(section(page, heading))]
    return set(re.findall(r"`([^`]+)`", " ".join(cells)))


def test_every_setting_is_listed_with_its_default():
    listed = {}
    for table in re.findall(r"^## `\[(.*)\]`", (ROOT / "docs/settings.md").read_text(), re.M):
        for line in section("settings.md", f"`[{table}]`").splitlines():
            if line.startswith("| `"):
                keys, default = (re.findall("`([^`]+)`", cell) for cell in line.split("|")[1:3])
                listed |= {f"{table.strip('[]')}.{key}": default for key in keys}
    first_last = reversed(list(setting_names()))  # a shared key has its first input's default
    known = {re.sub(r"^inputs\.\w+", "inputs.NAME", name): name for name in first_last}
    assert listed.keys() == known.keys()

    # These are unset by default, and the code that uses them supplies the value.
    unset = {"site.timezone", "battery.energy_kwh", "battery.power_kw", "model.name"}
    repeated = {"outputs": Output, "keepalives": KeepAlive}
    samples = {
        name: kind.model_construct(
            **{key: None for key, field in kind.model_fields.items() if field.is_required()}
        )
        for name, kind in repeated.items()
    }
    for name, default in listed.items():
        value = attrgetter(re.sub(r"\.(import|export)\.", r".\1s.", known[name]))(
            Settings().model_copy(update=samples)
        )
        if name == "battery.efficiency":
            value = value[0][1]
        if name not in unset:
            stated = tomllib.loads(f"it = {default[0]}")["it"] if default else None
            assert stated == json.loads(json.dumps(value, default=str)), name


def test_the_topics_and_the_fields_are_those_of_a_running_site(scripted):
    site = scripted().ready()
    site.price(500)
    metered = site.settings.model_copy(update={"grid": GridSettings(behind_meter=True)})
    inputs = {topic.removeprefix(PREFIX) for topic in input_topics(metered).values()}
    assert names("mqtt.md", "Topics") == inputs | site.heard.keys()
    assert names("mqtt.md", "The setpoint") == site.last("setpoint").keys()
    assert names("mqtt.md", "Status") == site.last("status").keys()
    [shown] = json.loads(re.search(r"```json(.*)```", section("mqtt.md", "Bids"), re.S)[1])["hours"]
    sent = site.last("bids")["hours"][0]
    assert (shown.keys(), shown["segments"][0].keys()) == (sent.keys(), sent["segments"][0].keys())


def test_every_metric_is_listed(scripted):
    exported = {
        family.name + ("_total" if family.type == "counter" else "")
        for family in registry_for(scripted().ready().daemon.view).collect()
        if not family.name.startswith("process_")
    }
    assert names("monitoring.md", "Metrics") == exported


@pytest.mark.parametrize(
    ("page", "heading", "known"),
    [
        ("mqtt.md", "Reasons", Reason),
        ("mqtt.md", "Rejected messages", Cause),
        ("monitoring.md", "Checks", Problem),
        ("method.md", "Price models", NAMES),
    ],
)
def test_each_list_of_names_is_whole(page, heading, known):
    assert names(page, heading) == set(known)


def test_every_alert_is_listed():
    [group] = yaml.safe_load((ROOT / "deploy/alerts.yml").read_text())["groups"]
    listed = names("monitoring.md", "Checks", 1) | names("monitoring.md", "Other alerts")
    assert listed == {rule["alert"] for rule in group["rules"]}


def test_the_gateway_example_is_valid(tmp_path):
    [example] = re.findall(r"```toml(.*?)```", section("mqtt.md", "An existing gateway"), re.S)
    (tmp_path / "site.toml").write_text(example)
    assert load_settings(tmp_path / "site.toml").output.unit == "W"


def test_every_command_that_is_shown_exists_with_its_options():
    text = "".join(page.read_text() for page in PAGES).replace("\\\n", " ")
    shown = re.findall(r"(?:^|`)bess ([a-z][^`#\n]*)", text, re.MULTILINE)
    assert len(shown) > 20
    for line in shown:
        command, words = typer.main.get_command(app), line.split()
        while hasattr(command, "commands") and words:
            command = command.commands[words.pop(0)]
        options = {option for parameter in command.params for option in parameter.opts}
        assert set(re.findall(r"(?<![\w-])--?[a-z][a-z-]*", line)) <= options, line


@pytest.mark.parametrize("page", PAGES, ids=attrgetter("name"))
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_install_script_names_sections_that_exist():
    script = (ROOT / "deploy/install.sh").read_text()
    named = re.findall(r'\\"([^"]+)\\" in\s+(docs/[\w-]+\.md)', script)
    assert len(named) == 2
    for heading, page in named:
        assert f"# {heading}\n" in (ROOT / page).read_text()

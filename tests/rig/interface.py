"""Every name that a user's program may rely on, read off the product itself."""

import io
import json

import typer.main

from controller.cli.app import app
from controller.mqtt.incoming import input_topics
from controller.operation.past_decisions import write_decisions
from controller.settings.load import setting_names
from tests.rig.messages import PREFIX


def names_in_use(site):
    """`site` is a scripted one that is ready to trade."""
    site.price(500)
    site.battery(50, power_kw=500)
    site.send("override", {"power_kw": 0, "until": "2031-01-01T00:00:00Z"})
    decisions = io.StringIO()
    write_decisions(site.settings, 0, 0, decisions)
    topics = {topic.removeprefix(PREFIX) for topic in input_topics(site.settings).values()}
    return {
        *_flags("bess", typer.main.get_command(app)),
        *(f"setting {name}" for name in setting_names()),
        *(f"topic {topic}" for topic in topics | site.heard.keys()),
        *(
            f"field {name}"
            for topic in ("setpoint", "status", "bids")
            for name in _fields(topic, json.loads(site.heard[topic][-1]))
        ),
        *(
            " ".join(["metric", name, *labels])
            for name, *labels in site.metrics
            if name.startswith("bess_") and name != "bess_info" and not name.endswith("_bucket")
        ),
        *(f"column decisions {name}" for name in decisions.getvalue().strip().split(",")),
    }


def _flags(path, command):
    yield f"command {path}"
    for parameter in command.params:
        for flag in (*parameter.opts, *parameter.secondary_opts):
            if flag.startswith("-"):
                yield f"flag {path} {flag}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from _flags(f"{path} {name}", inner)


def _fields(path, body):
    if isinstance(body, list) and body:
        yield from _fields(path, body[0])
    elif isinstance(body, dict) and not path.endswith((".day_ahead", ".problems")):
        for name, inner in body.items():
            yield f"{path}.{name}"
            yield from _fields(f"{path}.{name}", inner)

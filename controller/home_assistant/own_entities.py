"""The names of the entities that the controller makes in Home Assistant, and its helpers."""

import re
import unicodedata
from typing import Any

from controller.home_assistant.client import Client, Refused
from controller.settings.site import Settings


def name_of(settings: Settings) -> str:
    """Shadow mode has entities of its own, so that no automation takes it for the real thing."""
    plain = unicodedata.normalize("NFKD", settings.site.name).encode("ascii", "ignore").decode()
    words = re.findall("[a-z0-9]+", plain.lower()) or ["site"]
    return "_".join(["bess", *words, *["shadow"] * settings.site.shadow])


def override_event(settings: Settings) -> str:
    return f"{name_of(settings)}_override"


async def make_helper(client: Client, entity_id: str, **config: Any) -> None:
    """Unless it is there. The client must be watching it. Raises `Refused`."""
    domain, _, name = entity_id.partition(".")
    if (entity := client.entities.get(entity_id)) and entity.is_available:
        return
    if all(helper["id"] != name for helper in await client.ask(f"{domain}/list")):
        await client.ask(f"{domain}/create", name=name.replace("_", " "), **config)
        await client.ask("ping")
    if entity_id not in client.entities:
        raise Refused(f"the helper {entity_id} is disabled or has another id: change that back")

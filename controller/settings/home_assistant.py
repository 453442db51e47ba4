"""The `[home_assistant]` and `[inverter]` sections."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator
from yarl import URL

from controller.errors import UserError
from controller.settings.recipe import Recipe, no_such_role, read_recipe
from controller.settings.section import EntityId, File, Number, Section, Topic


def _an_address(text: str) -> str:
    try:
        url = URL(text.strip())
        is_sound = url.scheme in ("http", "https") and url.host and url.port
    except ValueError:
        is_sound = False
    if not is_sound or url.user or url.password or url.query or " " in text.strip():
        raise ValueError("must be like http://homeassistant.local:8123, with no login in it")
    return str(url.origin())  # one that is pasted from a browser has a dashboard's path


class HomeAssistantSettings(Section):
    url: Annotated[str, AfterValidator(_an_address)] | None = None
    token_file: File | None = None
    ca_file: File | None = None
    discovery: bool = False
    discovery_prefix: Topic = "homeassistant"


class InverterSettings(Section):
    recipe: Recipe | None = None
    """In the file it is a make's name or a path, which is read with the settings."""
    entities: dict[str, EntityId] = Field(default={})
    watchdog: bool = True
    step_aside_minutes: Annotated[Number, Field(ge=1, le=1440)] = 60

    @field_validator("recipe", mode="before")
    @classmethod
    def _is_read(cls, recipe: object) -> object:
        if not isinstance(recipe, str | Path):
            raise ValueError("must be the name of a make, or the path of a recipe")
        try:
            return read_recipe(str(recipe))
        except UserError as error:
            raise ValueError(str(error)) from None

    @model_validator(mode="after")
    def _fits_the_recipe(self) -> Self:
        if not self.recipe:
            if self.model_fields_set:
                raise ValueError("needs a recipe")
            return self
        if unknown := self.entities.keys() - self.recipe.entities.keys():
            raise ValueError(f"entities: {no_such_role(min(unknown), self.recipe)}")
        self.recipe.with_entities(self.entities).check_steps()
        return self

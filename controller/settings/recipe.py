"""A recipe: how one make of inverter is commanded through Home Assistant. It is only data."""

import difflib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Discriminator, Field, Tag, ValidationError, model_validator

from controller.errors import UserError
from controller.settings import template
from controller.settings.gateway import Template
from controller.settings.section import EntityId, Number, Section, Whole
from controller.settings.toml_file import read_toml

SHIPPED = {path.stem: path for path in sorted(Path(__file__).with_name("recipes").glob("*.toml"))}
NUMBERS = ("number", "input_number")
SELECTS = ("select", "input_select")
SWITCHES = ("switch", "input_boolean")
_POWERS, _EXPORT = {"power_kw", "abs_power_kw"}, {"export_limit_kw"}


def _a_service(name: str) -> str:
    if not re.fullmatch(r"[a-z0-9_]+\.[a-z0-9_]+", name):
        raise ValueError("must be a service, such as huawei_solar.forcible_charge")
    return name


class Set(Section):
    """Gives an entity a state: `to` as it stands, or `kw` in the entity's own unit."""

    role: str = Field(alias="set")
    to: Template | None = None
    kw: Template | None = None
    renews: bool = False

    @model_validator(mode="after")
    def _has_one_value(self) -> Self:
        if (self.to is None) == (self.kw is None):
            raise ValueError("needs either to or kw")
        return self

    @property
    def text(self) -> str:
        return self.kw or self.to or ""

    @property
    def gaps(self) -> set[str]:
        return template.names_in(self.text)


class Restore(Section):
    """Puts an entity back as its owner had it."""

    role: str = Field(alias="restore")


class Call(Section):
    """Calls a service on the device of an entity, whose state may then show it."""

    service: Annotated[str, AfterValidator(_a_service)] = Field(alias="call")
    role: str = Field(alias="device_of")
    data: dict[str, bool | int | float | Template] = Field(default={})
    shows: Template | None = None
    renews: bool = False

    @property
    def gaps(self) -> set[str]:
        texts = [text for text in (*self.data.values(), self.shows) if isinstance(text, str)]
        return set().union(*map(template.names_in, texts))


def _kind(step: Any) -> str | None:
    kinds = {"set", "restore", "call"} & step.keys() if isinstance(step, dict) else set()
    return kinds.pop() if len(kinds) == 1 else None


_ONE_KIND = Discriminator(
    _kind, custom_error_type="step", custom_error_message="needs one of set, restore and call"
)
Step = Annotated[
    Annotated[Set, Tag("set")] | Annotated[Restore, Tag("restore")] | Annotated[Call, Tag("call")],
    _ONE_KIND,
]
Steps = tuple[Step, ...]
_LISTS = (
    "prepare", "charge", "discharge", "hold", "no_discharge", "no_charge", "follow", "export",
    "release",
)  # fmt: skip


class Recipe(Section):
    name: str
    checked_against: str = ""
    device: str = ""
    """The part of the entities' ids that varies with the device's name."""
    writes_per_day: Annotated[Whole, Field(ge=10)]
    answers_within_s: Annotated[Number, Field(ge=1, le=120)] = 10
    lasts_s: Annotated[Number, Field(ge=60, le=86_400)] | None = None
    entities: dict[str, EntityId]
    only_while: dict[str, tuple[str, str]] = Field(default={})
    """Entities that are unavailable unless another has that state."""
    limits: tuple[str, ...] = ()
    """Entities that cap the battery's power in self-consumption too."""

    prepare: Steps = ()
    charge: Steps
    discharge: Steps
    hold: Steps = ()
    no_discharge: Steps = ()
    no_charge: Steps = ()
    follow: Steps = ()
    export: Steps = ()
    release: Annotated[Steps, Field(min_length=1)]

    def steps(self) -> Iterator[tuple[str, Set | Restore | Call]]:
        return ((name, step) for name in _LISTS for step in getattr(self, name))

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        self.check_steps()
        self._check_whole()
        return self

    def check_steps(self) -> None:
        gates = [role for role, _ in self.only_while.values()]
        for role in (*(step.role for _, step in self.steps()), *self.only_while, *gates):
            if role not in self.entities:
                raise ValueError(no_such_role(role, self))
        for name, step in self.steps():
            domain = self.entities[step.role].partition(".")[0]
            if not isinstance(step, Call) and domain not in NUMBERS + SELECTS + SWITCHES:
                raise ValueError(f"{name}: {step.role} must be a number, a select or a switch")
            if isinstance(step, Restore):
                if name != "release":
                    raise ValueError(f"{name}: only the release has restore steps")
                continue
            allowed = {"charge": _POWERS, "discharge": _POWERS, "export": _EXPORT}.get(name, set())
            if unknown := step.gaps - allowed:
                raise ValueError(f"{name}: ${{{min(unknown)}}} has no value there")
            if step.renews and not self.lasts_s:
                raise ValueError(f"{name}: a step that renews needs lasts_s")
            if isinstance(step, Set):
                _check_value(name, step, domain)

    def _check_whole(self) -> None:
        for name in ("charge", "discharge"):
            if not any(step.gaps for step in getattr(self, name)):
                raise ValueError(f"{name}: no step takes the power, as ${{abs_power_kw}}")
        if not (self.hold or (self.no_discharge and self.no_charge)):
            raise ValueError("it needs hold, or both no_discharge and no_charge")
        undone = {step.role for step in self.release}
        for name, step in self.steps():
            is_lifted = name == "export" and isinstance(step, Call) and step.gaps
            if not (step.role in undone or step.role in self.only_while or is_lifted):
                raise ValueError(f"release: nothing puts back {step.role}, which {name} changes")
        if unrestored := set(self.limits) - set(self.restored):
            raise ValueError(f"release: nothing restores the limit {min(unrestored)}")

    @property
    def export_calls(self) -> list[Call]:
        """These are undone by making them again, with the connection's own limit."""
        return [step for step in self.export if isinstance(step, Call)]

    @property
    def powers(self) -> set[str]:
        """The entities that only say how hard a forced mode works."""
        steps = (*self.charge, *self.discharge)
        return {it.role for it in steps if isinstance(it, Set) and it.gaps} - set(self.limits)

    def stem(self, role: str) -> str:
        """How the entity's id ends, whatever its device is called."""
        return self.entities[role].partition(".")[2].removeprefix(self.device)

    def with_entities(self, entities: dict[str, str]) -> "Recipe":
        return self.model_copy(update={"entities": self.entities | entities})

    @property
    def restored(self) -> list[str]:
        return [step.role for step in self.release if isinstance(step, Restore)]

    @property
    def modes(self) -> set[str]:
        """Whoever changes one of these has taken the inverter over."""
        roles = {step.role for step in self.release if not isinstance(step, Restore)}
        return {role for role in roles if not self.entities[role].startswith(NUMBERS)}

    def without_export(self) -> "Recipe":
        """For a site that curtails nothing, and so need not have those entities."""
        unused = {step.role for step in self.export}
        unused -= {step.role for name, step in self.steps() if name not in ("export", "release")}
        return self.model_copy(
            update={
                "export": (),
                "release": tuple(step for step in self.release if step.role not in unused),
                "entities": {role: it for role, it in self.entities.items() if role not in unused},
            }
        )


def _check_value(name: str, step: Set, domain: str) -> None:
    if domain in NUMBERS:
        try:
            float(template.fill(step.text, dict.fromkeys(step.gaps, 1)))
        except ValueError:
            raise ValueError(f"{name}: {step.role} takes a number, not {step.text!r}") from None
    elif step.kw or step.gaps:
        raise ValueError(f"{name}: {step.role} is not a number, so it takes no power")
    elif domain in SWITCHES and step.to not in ("on", "off"):
        raise ValueError(f'{name}: {step.role} is a switch, so it takes "on" or "off"')


def is_a_path(name: str) -> bool:
    return "." in name or "/" in name


def read_recipe(name: str) -> Recipe:
    """A make's, or the owner's own. Raises `UserError`."""
    if not is_a_path(name) and name.lower() not in SHIPPED:
        close = difflib.get_close_matches(name.lower(), SHIPPED, 1)
        hint = f"did you mean {close[0]}?" if close else f"the makes are {', '.join(SHIPPED)}"
        raise UserError(f"there is no recipe {name!r}; {hint}")
    path = Path(name) if is_a_path(name) else SHIPPED[name.lower()]
    try:
        return Recipe.model_validate(read_toml(path, "recipe"))
    except ValidationError as error:
        raise UserError(f"{path}: " + "; ".join(map(_explained, error.errors()[:3]))) from None


def _explained(problem: Any) -> str:
    place = list(problem["loc"])
    if len(place) > 1 and isinstance(place[1], int) and place[0] in _LISTS:
        place[1:3] = [f"step {place[1] + 1}"]
    message = {"extra_forbidden": "there is no such key", "missing": "it is missing"}.get(
        problem["type"], problem["msg"].removeprefix("Value error, ")
    )
    return f"{', '.join(map(str, place))}: {message}" if place else str(message)


def no_such_role(role: str, recipe: Recipe) -> str:
    close = difflib.get_close_matches(role, recipe.entities, 1)
    hint = f"did you mean {close[0]}?" if close else f"they are {', '.join(recipe.entities)}"
    return f"{role} is not among the recipe's entities; {hint}"

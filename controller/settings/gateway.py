"""`[[outputs]]` and `[[keepalives]]`: what is sent in a gateway's own terms."""

from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from controller.policy.decide import Mode
from controller.settings import template
from controller.settings.mqtt import OutputSettings
from controller.settings.section import Number, Section, Topic

_PER_KW = {"W": 1000, "kW": 1, "MW": 0.001}


def _as_text(value: Any) -> Any:
    """A mode is often a number, which TOML does not need quoted."""
    return str(value) if type(value) in (int, float) else value


def _fixed(text: str) -> str:
    if "${" in text:
        raise ValueError("is sent as it stands, so it can hold no ${...}")
    return template.checked(text)


_Text = Annotated[str, Field(max_length=10_000), BeforeValidator(_as_text)]
Template = Annotated[_Text, AfterValidator(template.checked)]
Fixed = Annotated[_Text, AfterValidator(_fixed)]


class Output(Section):
    topic: Topic
    payload: dict[Mode, Template]
    release: Fixed | None = None
    step: Annotated[Number, Field(ge=1e-6, le=1e9)] | None = None
    only_on_change: bool = False
    release_once: bool = False

    @field_validator("payload", mode="before")
    @classmethod
    def _one_for_each_mode(cls, payload: Any) -> Any:
        if isinstance(payload, str):
            if not template.names_in(template.checked(payload)):
                raise ValueError("would never change: put a value in it, such as ${power_kw}")
            return dict.fromkeys(Mode, payload)
        if not isinstance(payload, dict) or set(payload) != set(Mode):
            raise ValueError(f"must be a template, or a table with each of {', '.join(Mode)}")
        return payload

    @model_validator(mode="after")
    def _can_let_go(self) -> Self:
        if self.is_grid_target and self.release is None:
            raise ValueError("needs a release, since no grid target means an idle battery")
        if self.release_once and self.release is None:
            raise ValueError("release_once needs a release")
        return self

    def repeats(self, payload: str) -> bool:
        return not (self.only_on_change or (self.release_once and payload == self.release))

    @property
    def is_grid_target(self) -> bool:
        return any("grid_kw" in template.names_in(each) for each in self.payload.values())

    @classmethod
    def bare(cls, output: OutputSettings) -> "Output":
        factor = _PER_KW[output.unit] * (1 if output.positive == "discharge" else -1)
        return cls.model_validate({"topic": output.topic, "payload": f"${{power_kw * {factor}}}"})


class KeepAlive(Section):
    topic: Topic
    payload: Fixed = ""
    every_s: Annotated[Number, Field(ge=0.1, le=86_400)] = 30
    only_asks_for_readings: bool = False

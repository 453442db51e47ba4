"""The `[inputs]` section: where each incoming value is found, and what its sender means by it."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from controller.settings.section import EntityId, Number, Positive, Section, Topic, Whole, ZoneName

Measured = Literal["soc", "power", "load", "solar", "grid"]
BEHIND_A_METER = frozenset({"load", "excluded_load", "grid", "solar", "forecast"})


def _not_zero(scale: float) -> float:
    if scale == 0:
        raise ValueError("must not be zero")
    return scale


class Input(Section):
    """Where one value comes from. A field is a dotted path, and "" is the payload itself."""

    topic: Topic | None = None
    entity: EntityId | None = None
    field: str | None = None
    time_field: str | None = None
    scale: Annotated[Number, AfterValidator(_not_zero)] = 1
    timezone: ZoneName = None

    @property
    def origin(self) -> str | None:
        """Where the settings say that it is, or None for the standard place."""
        return self.topic or self.entity

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if self.topic and self.entity:
            raise ValueError("give a topic or an entity, and not both")
        return self


class MeasuredInput(Input):
    vouched_by: tuple[Measured, ...] = ()


class Term(Section):
    topic: Topic
    scale: Annotated[Number, AfterValidator(_not_zero)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _may_be_a_topic_alone(cls, value: object) -> object:
        return {"topic": value} if isinstance(value, str) else value


class PowerInput(MeasuredInput):
    plus: tuple[Term, ...] = ()

    @model_validator(mode="after")
    def _parts_are_distinct(self) -> Self:
        topics = [self.topic, *(term.topic for term in self.plus)]
        if self.plus and (not self.topic or len(set(topics)) < len(topics)):
            raise ValueError("plus adds to the value on topic, and each topic may come only once")
        return self

    def parts(self, name: str) -> dict[str, Self]:
        """The inputs that it adds to its own, by names of their own."""
        return {
            f"{name}+{number}": self.model_copy(update=term.model_dump(exclude_none=True))
            for number, term in enumerate(self.plus, 1)
        }


class BatteryPowerInput(PowerInput):
    dc_efficiency: Annotated[Number, Field(ge=0.5, le=1)] = 1


class PriceInput(Input):
    stamps: Literal["start", "end"] | None = None
    holds_minutes: Annotated[Whole, Field(ge=5, le=60, multiple_of=5)] = 5


class DayAheadInput(Input):
    list_field: str | tuple[str, ...] = "prices"
    stamps: Literal["start", "end"] | None = None


class ForecastInput(DayAheadInput):
    """`field` is the solar's."""

    list_field: str | tuple[str, ...] = "values"
    load_field: str = "load_kw"


class AvailableInput(Input):
    true_for: tuple[str | bool | float, ...] = ()


class OverrideInput(Input):
    duration_s: Annotated[Positive, Field(le=86_400)] | None = None

    @model_validator(mode="after")
    def _has_a_topic(self) -> Self:
        if self.model_fields_set and not self.origin:
            raise ValueError("needs a topic of its own; the standard one keeps its standard form")
        if self.entity and not self.duration_s:
            raise ValueError("an entity gives only the power, so it needs duration_s")
        return self


class InputSettings(Section):
    real_time_price: PriceInput = PriceInput()
    day_ahead_prices: DayAheadInput = DayAheadInput()
    price_forecast: DayAheadInput = DayAheadInput()
    soc: MeasuredInput = MeasuredInput()
    power: BatteryPowerInput = BatteryPowerInput()
    max_charge: Input = Input()
    max_discharge: Input = Input()
    soc_floor: Input = Input()
    available: AvailableInput = AvailableInput()
    load: PowerInput = PowerInput()
    excluded_load: PowerInput = PowerInput()
    grid: PowerInput = PowerInput()
    solar: PowerInput = PowerInput()
    forecast: ForecastInput = ForecastInput()
    override: OverrideInput = OverrideInput()

    def with_parts(self) -> dict[str, Input]:
        found: dict[str, Input] = dict(self)
        for name, source in self:
            found |= source.parts(name) if isinstance(source, PowerInput) else {}
        return found

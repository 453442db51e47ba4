"""The sections that say how prices are modelled, valued and acted on."""

from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from controller.errors import UserError
from controller.models.names import find_model
from controller.settings.section import Number, Percent, Positive, Section, Whole

DayOfYear = Annotated[Whole, Field(ge=1, le=366)]


def _a_web_address(url: str) -> str:
    parts = urlsplit(url)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError("must be an address that begins with http:// or https://")
    return url


class MarketSettings(Section):
    feed: Literal["aemo", "nyiso"] | None = None
    location: str | None = None
    feed_url: Annotated[str, AfterValidator(_a_web_address)] | None = None
    settles_on: Literal["real_time", "day_ahead"] = "real_time"
    day_ahead: bool = True
    price_forecasts: bool = True
    late_prices: bool = False
    discharge_at_negative_price: bool = False

    @model_validator(mode="before")
    @classmethod
    def _aemo_has_no_day_ahead(cls, values: Any) -> Any:
        is_aemo = isinstance(values, dict) and values.get("feed") == "aemo"
        return {"day_ahead": False, **values} if is_aemo else values

    @model_validator(mode="after")
    def _feed_is_whole(self) -> Self:
        if self.feed and not self.location:
            raise ValueError('feed needs a location, such as "NSW1" or "N.Y.C."')
        if (self.location or self.feed_url) and not self.feed:
            raise ValueError('location and feed_url need feed = "aemo" or "nyiso"')
        if self.feed == "aemo" and self.day_ahead:
            raise ValueError("AEMO has no day-ahead prices: remove day_ahead")
        return self

    @model_validator(mode="after")
    def _has_what_it_settles_on(self) -> Self:
        if self.settles_on == "day_ahead" and (self.late_prices or not self.day_ahead):
            other = "late_prices = true" if self.late_prices else "day_ahead = false"
            raise ValueError(f'settles_on = "day_ahead" cannot go with {other}')
        return self


class ModelSettings(Section):
    name: str | None = None
    refit_days: Annotated[Whole, Field(ge=0, le=3660)] | None = None
    training_days: Annotated[Whole, Field(ge=7, le=7305)] = 1826
    node_width: Annotated[Number, Field(ge=1, le=100)] = 10
    summer_days: tuple[DayOfYear, DayOfYear] = (124, 284)

    @field_validator("name")
    @classmethod
    def _a_known_model(cls, name: str | None) -> str | None:
        try:
            return None if name is None else find_model(name)
        except UserError as error:
            raise ValueError(str(error)) from None


class PlanningSettings(Section):
    soc_segments: Annotated[Whole, Field(ge=2, le=2000)] | None = None
    method: Literal["auto", "paper", "exact"] = "auto"
    final_soc_percent: Percent | None = None
    job_timeout_s: Positive = 300


class BidSettings(Section):
    segments: Annotated[Whole, Field(ge=1, le=100)] = 10
    # Any longer, and the bid for midnight would fall due before tomorrow is sure to be planned.
    lead_minutes: Annotated[Whole, Field(ge=5, le=115, multiple_of=5)] = 75


class ControlSettings(Section):
    heartbeat_s: Annotated[Number, Field(ge=0.1, le=300)] = 10
    setpoint_valid_s: Annotated[Positive, Field(le=900)] = 30
    price_wait_s: Annotated[Number, Field(ge=0, le=300)] = 60
    soc_max_age_s: Annotated[Positive, Field(le=3600)] = 60
    meter_max_age_s: Annotated[Positive, Field(le=3600)] = 60
    test_meter: bool = True

    @model_validator(mode="after")
    def _repeats_in_time(self) -> Self:
        if self.setpoint_valid_s <= self.heartbeat_s:
            raise ValueError("setpoint_valid_s must be longer than heartbeat_s")
        return self


class LimitSettings(Section):
    message_bytes: Annotated[Whole, Field(ge=100)] = 1_000_000
    message_nesting: Annotated[Whole, Field(ge=3, le=200)] = 32
    messages_per_minute: Annotated[Whole, Field(ge=10)] = 6000
    price_per_mwh: Positive = 100_000
    meter_kw: Positive | None = None
    price_early_s: Annotated[Number, Field(ge=0, le=86_400)] = 900

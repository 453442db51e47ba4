"""All the settings of one site."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import Field, field_validator, model_validator

from controller.money import Money, PriceUnit
from controller.settings.battery import BatterySettings
from controller.settings.gateway import KeepAlive, Output
from controller.settings.home_assistant import HomeAssistantSettings, InverterSettings
from controller.settings.inputs import BEHIND_A_METER, InputSettings
from controller.settings.mqtt import MqttSettings, OutputSettings
from controller.settings.recipe import Recipe
from controller.settings.section import BASE_ZONE, File, Host, MqttText, Port, Section, ZoneName
from controller.settings.tariff import GridSettings, TariffSettings
from controller.settings.trading import (
    BidSettings,
    ControlSettings,
    LimitSettings,
    MarketSettings,
    ModelSettings,
    PlanningSettings,
)


class SiteSettings(Section):
    name: Annotated[str, Field(min_length=1, max_length=100)] = "site-1"
    timezone: ZoneName = None
    state_dir: File = Path("state")
    shadow: bool = False
    currency: Annotated[MqttText, Field(min_length=1, max_length=5)] = "$"
    price_unit: PriceUnit = "MWh"


class HttpSettings(Section):
    host: Host = "127.0.0.1"
    port: Port = 9840
    allowed_hosts: tuple[Host, ...] = ()
    setup: bool = False

    @field_validator("host", mode="wrap")
    @classmethod
    def _empty_is_every_address(cls, host: object, check: Callable[[object], str]) -> str:
        return "" if host == "" else check(host)

    @property
    def is_loopback(self) -> bool:
        return self.host.startswith("127.") or self.host in ("localhost", "::1")

    @property
    def url(self) -> str:
        """Where this machine reaches the daemon."""
        host = {"0.0.0.0": "127.0.0.1", "": "127.0.0.1", "::": "::1"}.get(self.host, self.host)
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/"


class Settings(Section):
    site: SiteSettings = SiteSettings()
    battery: BatterySettings = BatterySettings()
    market: MarketSettings = MarketSettings()
    tariff: TariffSettings = TariffSettings()
    grid: GridSettings = GridSettings()
    model: ModelSettings = ModelSettings()
    planning: PlanningSettings = PlanningSettings()
    bids: BidSettings = BidSettings()
    control: ControlSettings = ControlSettings()
    limits: LimitSettings = LimitSettings()
    mqtt: MqttSettings = MqttSettings()
    inputs: InputSettings = InputSettings()
    output: OutputSettings = OutputSettings()
    outputs: tuple[Output, ...] = ()
    keepalives: tuple[KeepAlive, ...] = ()
    home_assistant: HomeAssistantSettings = HomeAssistantSettings()
    inverter: InverterSettings = InverterSettings()
    http: HttpSettings = HttpSettings()

    @model_validator(mode="before")
    @classmethod
    def _a_polled_price_is_late(cls, given: Any) -> Any:
        """An integration that asks its retailer each minute has the final price in the second."""
        match given:
            case {"inputs": {"real_time_price": {"entity": str()}}}:
                if isinstance(control := given.get("control", {}), dict):
                    return given | {"control": {"price_wait_s": 120} | control}
        return given

    @model_validator(mode="after")
    def _the_inverter_can_do_it(self) -> Self:
        """The plan counts on curtailment, so it must not be told of any that cannot be done."""
        recipe, grid = self.inverter.recipe, self.grid
        if recipe and grid.curtail_solar and not (recipe.export or self.uses_mqtt):
            raise ValueError(f"the {recipe.name} recipe cannot limit export: unset curtail_solar")
        if recipe and grid.curtail_solar and recipe.export_calls and grid.export_limit_kw is None:
            raise ValueError(f"the {recipe.name} recipe needs grid.export_limit_kw, to go back to")
        return self

    @model_validator(mode="after")
    def _topics_are_sound(self) -> Self:
        if not self.mqtt.topic_prefix and set("+#") & set(self.site.name):
            raise ValueError("site.name has a + or #, which no topic may: set mqtt.topic_prefix")
        taken = {self.topic(name) for name in ("setpoint", "status", "bids")}
        if self.output.topic in taken:
            raise ValueError("output.topic must differ from the topics that carry JSON")
        for topic in [
            *(output.topic for output in self.all_outputs),
            *(keepalive.topic for keepalive in self.keepalives),
        ]:
            if topic in taken:
                raise ValueError(f"{topic} is taken: each output and keep-alive needs its own")
            taken.add(topic)
        if any(source.topic in taken for source in self.inputs.with_parts().values()):
            raise ValueError("an input's topic is one that the controller publishes on")
        return self

    @model_validator(mode="after")
    def _a_grid_target_has_a_meter(self) -> Self:
        if any(output.is_grid_target for output in self.outputs) and not self.grid.behind_meter:
            raise ValueError("an output that uses grid_kw needs grid.behind_meter = true")
        return self

    @model_validator(mode="after")
    def _a_meter_has_a_use(self) -> Self:
        named = BEHIND_A_METER & self.inputs.model_fields_set
        if named and not self.grid.behind_meter:
            raise ValueError(f"[inputs.{min(named)}] is read only with grid.behind_meter = true")
        return self

    @model_validator(mode="after")
    def _target_is_in_reach(self) -> Self:
        if (self.planning.final_soc_percent or 0) > self.battery.soc_max_percent:
            raise ValueError("planning.final_soc_percent is above battery.soc_max_percent")
        return self

    @cached_property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.site.timezone or BASE_ZONE)

    @cached_property
    def clock(self) -> ZoneInfo:
        """The owner's zone, in which times are shown. Days are planned in the market's."""
        return ZoneInfo(self.tariff.timezone) if self.tariff.timezone else self.zone

    @cached_property
    def all_outputs(self) -> tuple[Output, ...]:
        return (Output.bare(self.output), *self.outputs) if self.output.topic else self.outputs

    @property
    def uses_home_assistant(self) -> bool:
        has_entity = any(source.entity for _, source in self.inputs)
        return bool(has_entity or self.inverter.recipe or self.home_assistant.url)

    @property
    def uses_mqtt(self) -> bool:
        """Only a site that has entities, and nothing of MQTT's, does without a broker."""
        sources = [source for _, source in self.inputs]
        sent = self.all_outputs or self.keepalives or self.home_assistant.discovery
        is_named = "mqtt" in self.model_fields_set or any(source.topic for source in sources)
        return bool(sent or is_named or not any(source.entity for source in sources))

    @property
    def priced_by(self) -> str | None:
        """The entity whose prices are the ones that are paid."""
        return self.inputs.real_time_price.entity or self.inputs.day_ahead_prices.entity

    @property
    def recipe(self) -> Recipe | None:
        """As it is run here: on this site's entities, and with only what it needs of them."""
        if not self.inverter.recipe:
            return None
        recipe = self.inverter.recipe.with_entities(self.inverter.entities)
        return recipe if self.grid.curtail_solar else recipe.without_export()

    @property
    def wants_feeds_forecasts(self) -> bool:
        """Not where another sender's are mapped, since the two would take turns."""
        return self.market.price_forecasts and not self.inputs.price_forecast.model_fields_set

    @property
    def money(self) -> Money:
        return Money(self.site.currency, self.site.price_unit)

    def topic(self, name: str) -> str:
        """The standard topic of that name, such as `price/real-time`."""
        prefix = self.mqtt.topic_prefix or f"bess/{self.site.name}"
        return f"{prefix.rstrip('/')}/{name}"

    def own_topic(self, name: str) -> str:
        """Like `topic`, but set apart in shadow mode, where nothing may reach the battery."""
        return self.topic(f"shadow/{name}" if self.site.shadow else name)

    def missing(self) -> list[str]:
        """What a live site must state, and these settings do not."""
        return ([] if self.site.timezone else ["site.timezone"]) + self.battery.missing()

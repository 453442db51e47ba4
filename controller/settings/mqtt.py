"""The `[mqtt]`, `[inputs]` and `[output]` sections: the broker, and what travels on which topic."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.settings.section import (
    File,
    Host,
    MqttText,
    Port,
    Section,
    Topic,
    Whole,
)


class MqttSettings(Section):
    host: Host = "127.0.0.1"
    port: Port | None = None
    topic_prefix: Topic | None = None
    protocol: Literal["3.1.1", "5"] = "3.1.1"
    keepalive_s: Annotated[Whole, Field(ge=1, le=600)] = 10
    tls: bool = False
    ca_file: File | None = None
    fingerprint: str | None = None
    cert_file: File | None = None
    key_file: File | None = None
    username: MqttText | None = None
    username_file: File | None = None
    password_file: File | None = None

    @field_validator("protocol", mode="before")
    @classmethod
    def _as_text(cls, value: Any) -> Any:
        return "5" if value in (5, "5.0") else value

    @field_validator("fingerprint")
    @classmethod
    def _as_plain_hex(cls, text: str | None) -> str | None:
        digits = text and text.rpartition("=")[2].strip().replace(":", "").lower()
        if digits is not None and not re.fullmatch("[0-9a-f]{64}", digits):
            raise ValueError("must be a certificate's SHA-256 fingerprint: 64 hexadecimal digits")
        return digits

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.encrypted and "tls" in self.model_fields_set and not self.tls:
            raise ValueError("ca_file, fingerprint and cert_file need tls = true")
        if self.ca_file and self.fingerprint:
            raise ValueError("give ca_file or fingerprint, and not both")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        return self

    @property
    def encrypted(self) -> bool:
        return bool(self.tls or self.ca_file or self.fingerprint or self.cert_file)

    @property
    def effective_port(self) -> int:
        return self.port or (8883 if self.encrypted else 1883)

    @property
    def address(self) -> str:
        return f"{self.host}:{self.effective_port}"


class OutputSettings(Section):
    """The setpoint as a bare number, beside the JSON one."""

    topic: Topic | None = None
    unit: Literal["W", "kW", "MW"] = "kW"
    positive: Literal["discharge", "charge"] = "discharge"

    @model_validator(mode="after")
    def _has_a_topic(self) -> Self:
        if self.model_fields_set and not self.topic:
            raise ValueError("needs a topic for the bare number")
        return self

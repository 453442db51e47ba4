"""What all sections of the settings share."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field


class Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _one_topic(topic: str) -> str:
    if not topic or not topic.isprintable() or "+" in topic or "#" in topic:
        raise ValueError("must be one MQTT topic, without the wildcards + and #")
    return topic


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Whole = Annotated[int, BeforeValidator(_not_a_flag)]
Positive = Annotated[Number, Field(gt=0, le=1e9)]
Percent = Annotated[Number, Field(ge=0, le=100)]
Port = Annotated[Whole, Field(ge=1, le=65535)]
Topic = Annotated[str, AfterValidator(_one_topic)]
File = Annotated[Path, AfterValidator(Path.expanduser)]

"""Models and plans as `.npz` files: replaced atomically, and loaded without pickle.

An archive holds `version`, `tree` and arrays. The tree is JSON that mirrors the dataclasses, so
a change to their fields needs a new version and a migration.
"""

import contextlib
import json
import zipfile
from dataclasses import fields, is_dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.format import header_data_from_array_1_0, write_array_header_1_0
from numpy.typing import NDArray

from controller.battery import Battery
from controller.grid import Connection
from controller.models.correction import Circumstances, Correction
from controller.models.forecast import Blend
from controller.models.load_chain import LoadChain
from controller.models.outlook import Basis, Outlook
from controller.models.paper import DayAheadModel, PaperModel, Variant
from controller.models.training import Model
from controller.models.trend import TrendModel
from controller.storage.directory import Damaged, TooNew
from controller.tariff import Demand, Period, Rate, Tariff
from controller.valuation.plan import Plan, Request, Reserve, Terms
from controller.whole_files import replacing

VERSION = 3
"""Older ones lack fields whose defaults say what they meant, such as no tariff and no load."""

_PLANS = (Battery, Blend, Connection, Outlook, Period, Plan, Rate, Request, Tariff, Terms)
_SITES = (Demand, LoadChain, Reserve)
_MODELS = (Circumstances, Correction, DayAheadModel, Model, PaperModel, TrendModel, Variant)
_BY_NAME: dict[str, Any] = {kind.__name__: kind for kind in (*_PLANS, *_SITES, *_MODELS)}
_Arrays = dict[str, NDArray[Any]]


def refuse_newer(path: Path) -> None:
    """What a later release wrote is never replaced."""
    with contextlib.suppress(OSError, Damaged):
        _read(path, version_only=True)


def save(path: Path, thing: Model | Plan) -> None:
    refuse_newer(path)
    arrays: _Arrays = {}
    tree = json.dumps(_flatten(thing, arrays))
    arrays |= {"version": np.array(VERSION), "tree": np.array(tree)}
    # `np.savez` would make a copy of each array, and a plan's is the largest thing in the daemon.
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, given in arrays.items():
            array = np.require(given, requirements="C")
            with archive.open(f"{name}.npy", "w") as member:
                write_array_header_1_0(member, header_data_from_array_1_0(array))
                member.write(array.reshape(-1).view(np.uint8).data)


def load_model(path: Path) -> Model:
    model = _read(path)
    if not isinstance(model, Model):
        raise Damaged(path, "it holds no model")
    return model


def load_plan(path: Path) -> Plan:
    plan = _read(path)
    if not isinstance(plan, Plan):
        raise Damaged(path, "it holds no plan")
    return plan


def _read(path: Path, version_only: bool = False) -> object:
    with path.open("rb") as file:
        try:
            archive = np.load(file, allow_pickle=False)
            if (version := int(archive["version"])) > VERSION:
                raise TooNew(path, version, VERSION)
            return None if version_only else _rebuild(json.loads(str(archive["tree"])), archive)
        except TooNew:
            raise
        except Exception as error:  # a torn zip fails in a dozen ways; its checksums catch the rest
            raise Damaged(path, f"{type(error).__name__}: {error}"[:80]) from None


def _flatten(value: Any, arrays: _Arrays) -> Any:
    if is_dataclass(value):
        own = {field.name: _flatten(getattr(value, field.name), arrays) for field in fields(value)}
        return {type(value).__name__: own}
    if isinstance(value, np.ndarray):
        arrays[name := f"array{len(arrays)}"] = value
        return {"array": name}
    if isinstance(value, date):
        return {"date": value.isoformat()}
    if isinstance(value, Basis):
        return {"source": value.value}
    return [_flatten(item, arrays) for item in value] if isinstance(value, tuple) else value


def _rebuild(tree: Any, arrays: _Arrays) -> Any:
    match tree:
        case {"array": name}:
            return arrays[name]
        case {"date": text}:
            return date.fromisoformat(text)
        case {"source": text}:
            return Basis(text)
        case [{"Terms": _} as terms, bool(has_day_ahead)]:  # a correction's, in version 2
            return _rebuild(terms, arrays).circumstances(has_day_ahead)
        case list():
            return tuple(_rebuild(item, arrays) for item in tree)
        case dict():
            [(kind, own)] = tree.items()
            return _BY_NAME[kind](**{name: _rebuild(item, arrays) for name, item in own.items()})
    return tree

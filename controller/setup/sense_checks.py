"""Whether the chosen sensors make sense together, and if not, what would mend them."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from statistics import StatisticsError, correlation, fmean
from typing import NamedTuple

Row = Mapping[str, float]
"""The inputs at one moment: kW, with discharge and import positive, and the SoC in percent."""

_NOISE_KW = 0.15
_UNKNOWN_RATING_KW = 10.0
_CALLED = {
    "power": "battery's power",
    "grid": "grid's power",
    "load": "load",
    "solar": "solar power",
}


class Misfit(NamedTuple):
    input: str
    text: str
    factor: float | None = None
    """Its scale, times this, would mend it."""


def findings(rows: Sequence[Row], rating_kw: float | None) -> list[Misfit]:
    """The rows are in order of time. A wrong unit upsets every sum, so those come first."""
    if found := list(_units(rows, rating_kw)) or list(_signs(rows)):
        return found
    return list(_balance(rows))


def _column(rows: Sequence[Row], name: str) -> list[float]:
    return [row[name] for row in rows if name in row]


def _units(rows: Sequence[Row], rating_kw: float | None) -> Iterator[Misfit]:
    if socs := _column(rows, "soc"):
        if not 0 <= socs[-1] <= 100:
            yield Misfit("soc", f"A charge of {socs[-1]:g} % cannot be: is this the right sensor?")
        elif 0 < max(socs) <= 1:
            yield Misfit("soc", "It is never over 1, so it may be a fraction and not percent.", 100)
    for name, called in _CALLED.items():
        sizes = sorted(map(abs, _column(rows, name)))
        high_kw = sizes[int(0.98 * len(sizes))] if sizes else 0  # past a glitch or two
        reaches = f"The {called} reaches {high_kw:,.0f} kW"
        if high_kw > 20 * (rating_kw or _UNKNOWN_RATING_KW):
            yield Misfit(name, f"{reaches}: it looks like watts.", 0.001)
        elif name == "power" and rating_kw and high_kw > 2 * rating_kw:
            yield Misfit(name, f"{reaches}, which is over twice the rating that you gave.")
        elif 0 < high_kw < 0.02 and (name == "load" or len(set(sizes)) > 24):
            text = f"The {called} is never over {1000 * high_kw:.2g} W: it looks like kilowatts."
            yield Misfit(name, text, 1000)


def _signs(rows: Sequence[Row]) -> Iterator[Misfit]:
    for name in ("load", "solar"):
        if (kw := _column(rows, name)) and min(kw) < -_NOISE_KW and max(kw) < _NOISE_KW:
            yield Misfit(name, f"The {_CALLED[name]} is below zero: it looks reversed.", -1)
    both = [(row["power"], row["soc"]) for row in rows if "power" in row and "soc" in row]
    steps = [(kw + next_kw, later - soc) for (kw, soc), (next_kw, later) in pairwise(both)]
    if sum(rise != 0 for _, rise in steps) >= 6 and _rise_together(steps):
        text = "The battery fills while this says that it discharges: it looks reversed."
        yield Misfit("power", text, -1)


def _rise_together(pairs: Sequence[tuple[float, float]]) -> bool:
    try:
        return correlation(*zip(*pairs, strict=True)) > 0.5
    except StatisticsError:  # one of them never moved
        return False


def _balance(rows: Sequence[Row]) -> Iterator[Misfit]:
    """The grid, the battery and the sun supply the load, which is never below zero."""
    names = {name for row in rows for name in row} - {"soc"}
    whole = [row for row in rows if names <= row.keys()]
    if not (whole and {"grid", "power"} <= names):
        return

    def misfit_kw(reversed_name: str | None = None) -> float:
        misfits = []
        for row in whole:
            kw = sum(-row[it] if it == reversed_name else row[it] for it in names - {"load"})
            misfits.append(abs(kw - row["load"]) if "load" in row else max(-kw, 0))
        return fmean(misfits)

    size_kw = fmean(abs(row["grid"]) + abs(row["power"]) for row in whole)
    sunlit = [(row["grid"], row["solar"]) for row in whole if row.get("solar", 0) > _NOISE_KW]
    spans_a_day = len(sunlit) >= 6 and len(sunlit) < 0.8 * len(whole)
    if (as_it_is := misfit_kw()) < _NOISE_KW + 0.1 * size_kw * ("load" in names):
        if spans_a_day and _rise_together(sunlit) and misfit_kw("grid") <= as_it_is:
            yield Misfit("grid", "It imports more as the sun gives more: it looks reversed.", -1)
    elif "solar" not in names and misfit_kw("power") > as_it_is / 3 and "load" not in names:
        yield Misfit("grid", "More goes out than comes in: choose the solar, or reverse this.")
    elif misfit_kw(name := min(("grid", "power"), key=misfit_kw)) < as_it_is / 3:
        text = f"The readings add up only with the {_CALLED[name]} the other way round."
        yield Misfit(name, text, -1)
    else:
        text = f"The readings miss adding up by {as_it_is:.1f} kW: is one missing, or wrong?"
        yield Misfit("grid", text)

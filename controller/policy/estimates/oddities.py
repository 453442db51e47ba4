"""Readings that do not fit the time of day, or each other, for longer than chance would allow."""

from enum import StrEnum

from controller.policy.estimates.meter_doubt import BIG


class Oddity(StrEnum):
    NIGHT_SUN = (
        "the solar reading shows power at night: it may be swapped with the load, or include the "
        "battery"
    )
    TINY_LOAD = "the load reading stays at a few watts: check its unit and its scale"
    NEGATIVE_LOAD = (
        "the grid, solar and battery readings add up to a negative load: the solar reading may be "
        "too low, stuck or in another unit"
    )
    MISMATCH = (
        "the load reading does not add up with those of the grid, the solar and the battery, so "
        "the grid's is used: check its unit, and that it covers the whole site and not the battery"
    )


_TAKES_S = {
    Oddity.NIGHT_SUN: 300,
    Oddity.TINY_LOAD: 300,
    Oddity.NEGATIVE_LOAD: 150,
    Oddity.MISMATCH: 80,
}
_LINGERS_S = 120


class Oddities:
    def __init__(self, rating_kw: float) -> None:
        self._rating_kw = rating_kw
        self._since: dict[Oddity, float] = {}
        self._until: dict[Oddity, float] = {}

    def watch(
        self, now: float, load_kw: float | None, sum_kw: float | None, solar_kw: float | None,
        is_night: bool,
    ) -> None:  # fmt: skip
        """`sum_kw` is the load by the grid, the solar and the battery. None is not read."""
        big_kw, is_gross = BIG * self._rating_kw, solar_kw is not None or is_night
        mismatch_kw = 0 if load_kw is None or sum_kw is None else abs(load_kw - sum_kw)
        for oddity, is_so in {
            Oddity.NIGHT_SUN: is_night and (solar_kw or 0) > big_kw / 3,
            Oddity.TINY_LOAD: is_gross and 0 < (load_kw or 0) < big_kw / 100,
            Oddity.NEGATIVE_LOAD: is_gross and (sum_kw or 0) < -big_kw,
            Oddity.MISMATCH: is_gross and mismatch_kw > big_kw,
        }.items():
            if not is_so:
                self._since.pop(oddity, None)
            elif now - self._since.setdefault(oddity, now) >= _TAKES_S[oddity]:
                self._until[oddity] = now + _LINGERS_S

    def present(self, now: float) -> list[Oddity]:
        return [oddity for oddity, until in self._until.items() if now < until]

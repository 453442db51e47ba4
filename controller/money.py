"""How amounts and prices are shown to people. Inside, every price is per MWh."""

from dataclasses import dataclass
from typing import Literal

PriceUnit = Literal["MWh", "kWh"]
_COINS = {"$": "c", "€": "c", "£": "p"}


@dataclass(frozen=True)
class Money:
    currency: str = "$"
    unit: PriceUnit = "MWh"

    @property
    def scale(self) -> float:
        """Turns a price per MWh into the one that is shown."""
        return 0.001 if self.unit == "kWh" else 1.0

    @property
    def price_label(self) -> str:
        return f"{self.currency}/{self.unit}"

    def amount(self, amount: float, digits: int = 0) -> str:
        rounded = round(amount, digits)
        gap = " " if self.currency[-1].isalpha() else ""
        return f"{'-' if rounded < 0 else ''}{self.currency}{gap}{abs(rounded):,.{digits}f}"

    def apart(self, one_per_mwh: float, other_per_mwh: float) -> tuple[str, str]:
        """Two prices as people say them, with a decimal only if it is what tells them apart."""
        prices = one_per_mwh, other_per_mwh
        is_near = abs(one_per_mwh - other_per_mwh) * self.scale < (0.01 if self.scale < 1 else 1)
        one, other = (self._spoken(price, int(is_near)) for price in prices)
        return one, other

    def _spoken(self, per_mwh: float, digits: int) -> str:
        if self.unit == "MWh":
            return self.amount(per_mwh, 2 * digits)
        if (coin := _COINS.get(self.currency[-1])) and abs(per_mwh) < 995:
            return f"{per_mwh / 10:z.{digits}f} {coin}"
        return self.amount(per_mwh / 1000, 2 + digits)

    def like(self, amount: float) -> "Amounts":
        """Cents matter in a home's week, and only clutter a plant's year."""
        return Amounts(self, 0 if abs(amount) >= 1000 else 2)

    def price(self, per_mwh: float, digits: int = 0) -> str:
        """Without its unit. `digits` are those of the price per MWh."""
        return self.amount(per_mwh * self.scale, digits + 3 * (self.unit == "kWh"))


@dataclass(frozen=True)
class Amounts:
    """Shows amounts that stand side by side."""

    money: Money
    digits: int

    def __call__(self, amount: float) -> str:
        return self.money.amount(amount, self.digits)

    def less(self, one: float, other: float) -> float:
        """The difference of the two as they are shown, so that the three add up."""
        return round(one, self.digits) - round(other, self.digits)

    def more(self, one: float, other: float) -> str:
        """That difference, with its sign."""
        difference = self.less(one, other)
        return "+" * (difference > 0) + self(difference)

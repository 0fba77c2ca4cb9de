"""Amounts as a product manager reads them: in a currency, and for a month or for a thousand auctions."""

import math
from dataclasses import dataclass

from richads.replay.pieces import Selection
from richads.replay.scenario_file import SavedScenario

_USUAL_AUCTIONS = 1000
_SCALES = (1e12, " trillion"), (1e9, " billion"), (1e6, " million"), (0, "")


def positional(value: float, digits: int, trim: bool = True) -> str:
    """So many significant digits, with thousands set apart, and never an exponent."""
    if not value or not math.isfinite(value):
        return f"{value:z.0f}"
    value = float(f"{value:.{digits}g}")
    text = f"{value:,.{max(digits - 1 - math.floor(math.log10(abs(value))), 0)}f}"
    return text.rstrip("0").rstrip(".") if trim and "." in text else text


def in_words(value: float, digits: int = 3, trim: bool = False) -> str:
    """As in 4.02 million."""
    value = float(f"{value:.{digits}g}")
    size, word = next(each for each in _SCALES if abs(value) >= each[0])
    return positional(value / (size or 1), digits, trim) + word


@dataclass(frozen=True)
class Money:
    currency: str = ""  # a label: nothing is converted
    monthly_auctions: float | None = None  # in the traffic that the whole log stands for
    share: float = 1.0  # of that traffic, in the slice

    @classmethod
    def of(cls, saved: SavedScenario, selection: Selection) -> "Money":
        return cls(saved.currency, saved.monthly_auctions, selection.share)

    @property
    def auctions(self) -> float:
        return self.monthly_auctions * self.share if self.monthly_auctions else _USUAL_AUCTIONS

    @property
    def period(self) -> str:
        return "a month" if self.monthly_auctions else f"per {_USUAL_AUCTIONS:,} auctions"

    @property
    def period_of_all(self) -> str:
        """For a slice's part of an amount."""
        return self.period.replace("auctions", "auctions overall")

    def named(self, value: float, signed: bool = False) -> str:
        """A symbol goes before the number, and a code or a name after it."""
        number = in_words(abs(value))
        if self.currency:
            number = f"{number} {self.currency}" if self.currency[-1].isalpha() else self.currency + number
        return ("-" if value < 0 else "+" * (signed and value > 0)) + number

    def total(self, per_auction: float, signed: bool = False) -> str:
        """For the period."""
        return self.named(per_auction * self.auctions, signed)

    def count(self, per_auction: float, signed: bool = False) -> str:
        return Money().named(per_auction * self.auctions, signed)

    def describe(self) -> str:
        unit = self.currency or "the bids' currency"
        if not self.monthly_auctions:
            return f"Amounts are in {unit}, {self.period}."
        part = f", of which this slice is {positional(100 * self.share, 3)}%" if self.share < 1 - 1e-9 else ""
        return f"Amounts are in {unit}, for a month of {in_words(self.monthly_auctions, 6, trim=True)} auctions{part}."

"""Tell currencies by their codes and signs."""

from collections.abc import Iterable

CODES = """USD EUR GBP JPY CHF CAD AUD NZD CNY INR BRL MXN SEK NOK DKK PLN CZK KRW SGD HKD ZAR TRY
    AED ARS CLP COP EGP HUF IDR ILS MYR NGN PHP PKR RON RUB SAR THB TWD UAH VND""".split()  # noqa: SIM905
# What each may stand for; the first if nothing says otherwise.
_SIGNS = {
    "US$": "USD",
    "CA$": "CAD",
    "C$": "CAD",
    "AU$": "AUD",
    "A$": "AUD",
    "R$": "BRL",
    "$": "USD CAD AUD NZD SGD HKD MXN ARS CLP COP TWD",
    "€": "EUR",
    "£": "GBP",
    "¥": "JPY CNY",
    "₹": "INR",
    "₩": "KRW",
    "ZŁ": "PLN",
    "KČ": "CZK",
    "円": "JPY",
    "元": "CNY",
    "KR": "SEK NOK DKK",
    "KR.": "DKK",
    "DOLLARS": "USD CAD AUD NZD SGD HKD",
    "EUROS": "EUR",
}


def distinct(spellings: Iterable[str]) -> list[str]:
    """The different currencies among these. A sign counts as any code beside it that it may stand for."""
    given = {spelling.upper() for spelling in spellings}
    found = given - _SIGNS.keys()
    for sign in (sign for sign in _SIGNS if sign in given):
        if not found.intersection(meanings := _SIGNS[sign].split()):
            found.add(meanings[0])
    return sorted(found)

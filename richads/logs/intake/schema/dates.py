"""Read the usual spellings of dates and times. A time with an offset becomes UTC."""

import datetime
from collections import Counter

import polars as pl

from richads.util.naming import words

_TIME = (
    r"(?i)^(?<day>.+?)(?:(?:T|,? +)(?<hour>[0-9]{1,2}):(?<minute>[0-5][0-9])"
    r"(?::(?<second>[0-5][0-9])(?:[.,](?<part>[0-9]{1,9}))?)? ?(?<half>[AP]M)?"
    r" ?(?:Z|UTC|GMT)?(?:(?<sign>[+-])(?<hours>[0-9]{2}):?(?<minutes>[0-9]{2})?)?)?$"
)
_MONTH = (
    "(?:(jan)(?:uary)?|(feb)(?:ruary)?|(mar)(?:ch)?|(apr)(?:il)?|(may)|(jun)e?|(jul)y?|(aug)(?:ust)?"
    "|(sep)(?:tember|t)?|(oct)(?:ober)?|(nov)(?:ember)?|(dec)(?:ember)?)"
)
_SPREADSHEET_EPOCH = datetime.datetime(1899, 12, 30)
_SERIALS = (36_526, 73_050)  # the years 2000 to 2099


def named_as_date(name: str) -> bool:
    """Only in such a column are bare numbers taken for dates."""
    return bool(parts := words(name)) and parts[-1] in ("date", "day", "dt", "ds", "datum", "datetime")


def _days(day: pl.Series, order: str) -> pl.Series:
    spelled = (
        day.str.to_lowercase()
        .str.replace(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]* ", "")
        .str.replace(r"([0-9])(?:st|nd|rd|th)\b", "${1}")
        .str.replace(_MONTH, "".join(f"${{{group}}}" for group in range(1, 13)))
        # Two-digit years, but not in what looks like a version number, such as 1.2.10.
        .str.replace(
            r"^([0-9]{1,2}/[0-9]{1,2}/|[0-9]{2}[.-][0-9]{2}[.-]|[0-9]{1,2}[ -][a-z]{3}[ -])([0-9]{2})$", "${1}20${2}"
        )
        .str.replace_all(r"[-/., 年月日]+", "-")
        .str.strip_suffix("-")
    )
    layouts = {
        r"^(?:[12][0-9]{3}-[0-9]{1,2}-[0-9]{1,2}|[0-9]{4}-[0-9]{2}-[0-9]{2})$": "%Y-%m-%d",
        r"^[0-9]{1,2}-[0-9]{1,2}-(?:[12][0-9]{3}|9999)$": "%d-%m-%Y" if order == "dmy" else "%m-%d-%Y",
        r"^[0-9]{1,2}-[a-z]{3}-[12][0-9]{3}$": "%d-%b-%Y",
        r"^[a-z]{3}-[0-9]{1,2}-[12][0-9]{3}$": "%b-%d-%Y",
    }
    cell = pl.col("day")
    readings = [
        pl.when(cell.str.contains(shape)).then(cell).str.to_date(layout, strict=False)
        for shape, layout in layouts.items()
    ]
    return spelled.to_frame("day").select(pl.coalesce(readings)).to_series()


def parse(text: pl.Series, order: str, numbers: bool = False) -> pl.Series:
    """Null where the text is no date. With `numbers`, 20260318 and a spreadsheet's 46099 are dates too."""
    if numbers:
        text = text.str.replace(r"^(20[0-9]{2})([0-9]{2})([0-9]{2})$", "${1}-${2}-${3}")
    parts = text.str.extract_groups(_TIME).struct.unnest()
    spellings = parts["day"].drop_nulls().unique()
    days = parts["day"].replace_strict(spellings, _days(spellings, order), default=None, return_dtype=pl.Date)

    def whole(name: str) -> pl.Expr:
        return pl.col(name).cast(pl.Int64).fill_null(0)

    half = pl.col("half").str.to_lowercase()
    hour = pl.when(half.is_null()).then(whole("hour")).otherwise(whole("hour") % 12 + 12 * (half == "pm"))
    offset = (60 * whole("hours") + whole("minutes")) * pl.when(pl.col("sign") == "-").then(-1).otherwise(1)
    micros = pl.col("part").str.pad_end(6, "0").str.head(6).cast(pl.Int64).fill_null(0)
    micros += ((60 * hour + whole("minute") - offset) * 60 + whole("second")) * 1_000_000
    midnight = pl.when(whole("hour") < 24).then("day").cast(pl.Datetime("us"))
    moment = midnight + pl.duration(microseconds=micros)
    if numbers:
        serial = pl.lit(text).cast(pl.Float64, strict=False)
        seconds = (pl.when(serial.is_between(*_SERIALS)).then(serial) * 86_400).round().cast(pl.Int64)
        moment = moment.fill_null(pl.lit(_SPREADSHEET_EPOCH) + pl.duration(seconds=seconds))
    return parts.with_columns(day=days).select(moment).to_series()


def evidence(text: pl.Series, numbers: bool) -> Counter[str]:
    """Counts the values that speak for each reading. `text` has no nulls."""
    dmy, mdy = pl.col("dmy"), pl.col("mdy")
    either = pl.coalesce(dmy, mdy)
    day_first = parse(text, "dmy", numbers)
    month_first = day_first if text.str.contains("^[0-9]{4}").all() else parse(text, "mdy", numbers)
    readings = pl.DataFrame({"text": text, "dmy": day_first, "mdy": month_first})
    counts = readings.select(
        dmy=dmy.is_not_null() & mdy.is_null(),
        mdy=mdy.is_not_null() & dmy.is_null(),
        open_order=dmy != mdy,
        date=either.is_not_null(),
        not_date=either.is_null(),
        timed=either != either.dt.truncate("1d"),
        offset=pl.col("text").str.contains(r":[0-9.]+ ?(?:UTC|GMT)?[+-][0-9]{2}"),
        utc=pl.col("text").str.contains(r"(?i):[0-9.]+ ?(?:Z|UTC|GMT)$"),
    ).sum()
    return +Counter(counts.row(0, named=True))

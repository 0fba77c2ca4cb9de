"""What only the converted values can show: a ctr in percent, a CPM beside a real ctr, or bids in unmarked micros."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.compute as pc

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.intake.problems import Question
from richads.logs.intake.schema import names, plan
from richads.logs.intake.schema.assignment import Rule, Sources
from richads.logs.model import BID_UNITS, Part
from richads.logs.options import ReadOptions, unit_among
from richads.logs.store.parts import read_ads

Counts = Counter[tuple[int, str]]  # by the table's number, and what is counted
_CTR_RANGES = {"positive": 0, "above a percent": 0.01, "high": 0.2, "above one": 1}  # few real rates are high
_LIKE_MICROS = 10_000
_GLANCE, _FEWEST_AUCTIONS = 200, 5
_CPM_OR_CLICK = {"cpm": "per 1,000 impressions, and the ctr is not used", "click": "per click, despite the name"}


def count(columns: Mapping[str, pa.Array], rules: Mapping[str, Rule]) -> dict[str, int]:
    masks = {}
    if "ctr" in rules and rules["ctr"].checked:
        ctr = np.asarray(columns["ctr"])
        possible = ctr <= 100
        masks = {name: (ctr > least) & possible for name, least in _CTR_RANGES.items()}
        masks |= {f"ctr not {value:g}": (ctr != value) & possible for value in (0.001, 1)}
    if rules["bid"].unit is None:
        bid = np.asarray(columns["bid"])
        large = bid[bid >= _LIKE_MICROS]
        masks |= {"bids": bid > 0, "like micros": large == np.floor(large)}
    found = {name: int(np.count_nonzero(mask)) for name, mask in masks.items()}
    for name in "auction_id", "advertiser_id":
        ids = columns[name].dictionary
        floated = pc.utf8_slice_codeunits(ids.filter(pc.ends_with(ids, ".0")), 0, -2)
        found[f"twin {name}"] = len(floated) and pc.is_in(floated, ids).true_count
        long = ids[:_GLANCE].filter(pc.match_substring_regex(ids[:_GLANCE], "^[1-9][0-9]{16,20}$")).to_pylist()
        found[f"rounded {name}"] = len(long) >= 3 and all(Decimal(repr(float(each))) == int(each) for each in long)
    return found


def question_ctr(
    assigned: Sequence[Sources], rules: Sequence[dict[str, Rule]], counts: Counts, options: ReadOptions
) -> None:
    """A few values above 1 among plausible fractions are faults. More than that, and the column may be in percent."""
    for number, (each, own) in enumerate(zip(assigned, rules, strict=True)):
        if (rule := own.get("ctr")) is None or not rule.checked:
            continue
        # A ctr of 0.001 or of 1 throughout is how CPM is written as bids per click.
        real = counts[number, "ctr not 0.001"] and counts[number, "ctr not 1"]
        bid = each.fields.get("bid", "")
        if real and rule.source and names.says_cpm(bid) and not unit_among(options, "bid", BID_UNITS):
            text = f"{each.where('bid')} is named as a CPM, but would be multiplied by the ctr."
            raise Question(text, "units", _CPM_OR_CLICK, "bid")
        if rule.source is None or "ctr" in options.units or each.counts(rule.source)["percent"]:
            continue
        positive, high, above = (counts[number, name] for name in ("positive", "high", "above one"))
        where = each.where("ctr")
        if rule.unit is None and (2 * above > positive or (above >= 3 and 2 * high > positive)):
            text = f"{where} has {counted(above, 'value')} above 1 and no percent sign."
            raise Question(text, "units", plan.CTR_UNITS, "ctr")
        if rule.unit == "percent" and each.table.form == "sheet" and not counts[number, "above a percent"]:
            text = f"{where} is named as a percentage, but a spreadsheet keeps a cell that shows 4.1% as 0.041."
            raise Question(text, "units", plan.CTR_UNITS, "ctr")


def refuse_lone_floors(part: Part) -> None:
    """Some exports write an auction's floor on its first row alone, or on its winner's."""
    cells = read_ads(part, ["auction_id", "reserve"])
    filled = (
        cells.group_by("auction_id").agg(pl.count("reserve"), pl.len()).filter(pl.col("reserve") > 0, pl.col("len") > 1)
    )
    if filled.height >= _FEWEST_AUCTIONS and (filled["reserve"] == 1).all():
        raise RichadsError(
            "The reserve is filled in on only one row of each auction, so it is unclear whether the other ads have it "
            "too. If they do, fill it in with max(reserve) OVER (PARTITION BY auction_id) in a query (--query). "
            "If they have no floor, give them 0."
        )


def warnings(counts: Counts) -> Iterator[str]:
    if any(counts[number, "like micros"] > 0.8 * bids for (number, name), bids in counts.items() if name == "bids"):
        yield (
            f"Most bids{' of some files' * (len({number for number, _ in counts}) > 1)} are whole numbers of "
            f"{_LIKE_MICROS:,} or more, so they look like micros. If they are, add --unit bid=micros. "
            "If not, add --unit bid=currency to turn this warning off."
        )
    found = {name for (_, name), count in counts.items() if count}
    for field in "auction_id", "advertiser_id":
        if f"twin {field}" in found:
            yield (
                f"{field} has values like 7 and like 7.0, which count as different ids. "
                "If they are the same id, make them equal with --query."
            )
        if f"rounded {field}" in found:
            yield (
                f"The long numbers in {field} look as if they were rounded to floating point. "
                "If they were, different ids may have become the same. Export the column as text."
            )

"""What only the converted values can show: a ctr in percent, a CPM beside a real ctr, or bids in unmarked micros."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from richads.formatting import counted
from richads.logs.intake.cells import matching
from richads.logs.intake.problems import Answer, Question, assuming, choices
from richads.logs.intake.schema import names, plan
from richads.logs.intake.schema.assignment import Rule, Sources
from richads.logs.model import BID_UNITS
from richads.logs.options import ReadOptions, unit_among
from richads.logs.sql import quoted

Counts = Counter[tuple[int, str]]  # by the table's number, and what is counted
COLUMNS = "auction_id", "advertiser_id", "bid", "ctr"  # that are counted
_CTR_RANGES = {"positive": 0, "above a percent": 0.01, "high": 0.2, "above one": 1}  # few real rates are high
_LIKE_MICROS = 10_000  # one cent
_GLANCE = 200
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
        masks |= {"bids": bid > 0, "like micros": bid >= _LIKE_MICROS, "over a cent": bid > _LIKE_MICROS}
    found = {name: int(np.count_nonzero(mask)) for name, mask in masks.items()}
    for name in "auction_id", "advertiser_id":
        ids = columns[name].dictionary
        floated = pc.utf8_slice_codeunits(ids.filter(pc.ends_with(ids, ".0")), 0, -2)
        found[f"twin {name}"] = len(floated) and pc.is_in(floated, ids).true_count
        found[f"floated {name}"] = len(floated) == len(ids) > 0
        found[f"whole {name}"] = pc.ascii_is_decimal(ids).true_count == len(ids) > 0
        long = matching(ids[:_GLANCE], "^[1-9][0-9]{16,20}$").to_pylist()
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
            raise Question(text, choices("units", _CPM_OR_CLICK, "bid"))
        if rule.source is None or "ctr" in options.units or each.counts(rule.source)["percent"]:
            continue
        positive, high, above = (counts[number, name] for name in ("positive", "high", "above one"))
        where = each.where("ctr")
        if rule.unit is None and (2 * above > positive or (above >= 3 and 2 * high > positive)):
            text = f"{where} has {counted(above, 'value')} above 1 and no percent sign."
            raise Question(text, plan.CTR_UNITS)
        if rule.unit == "percent" and each.table.form == "sheet" and not counts[number, "above a percent"]:
            text = f"{where} is named as a percentage, but a spreadsheet keeps a cell that shows 4.1% as 0.041."
            raise Question(text, plan.CTR_UNITS)


def question_files(assigned: Sequence[Sources], counts: Counts, options: ReadOptions) -> None:
    found = {name for (_, name), count in counts.items() if count}
    for field in "auction_id", "advertiser_id":
        if "distinct-ids" not in options.assume and (
            f"twin {field}" in found or {f"floated {field}", f"whole {field}"} <= found
        ):
            columns = map(quoted, assigned[0].keys.get(field) or [assigned[0].fields[field]])
            wholes = ", ".join(f"regexp_replace({each}::VARCHAR, $$[.]0\\z$$, $$$$) AS {each}" for each in columns)
            same = Answer("query", options.narrowed(columns=f"* REPLACE ({wholes})"), "they are the same")
            raise Question(f"{field} has values like 7 and like 7.0.", [same, *assuming("distinct-ids")])
    for number, each in enumerate(assigned):
        could_be = "bid" in each.fields and "over a cent" in found  # in no market is one cent the highest bid
        if could_be and counts[number, "like micros"] > 0.8 * counts[number, "bids"]:
            text = f"{each.where('bid')} mostly has numbers of {_LIKE_MICROS:,} or more, which look like micros."
            raise Question(text, choices("units", {"micros": "millionths", "currency": "as they are written"}, "bid"))


def warnings(counts: Counts) -> Iterator[str]:
    found = {name for (_, name), count in counts.items() if count}
    for field in "auction_id", "advertiser_id":
        if f"rounded {field}" in found:
            yield (
                f"The long numbers in {field} look as if they were rounded to floating point. "
                "If they were, different ids may have become the same. Export the column as text."
            )

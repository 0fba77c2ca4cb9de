"""Notice a column that says that some bids took no part in their auction, and write the filter that drops them."""

import re
import shlex
from typing import Any, NamedTuple

from richads.formatting import counted, shorten
from richads.logs.model import Log
from richads.logs.slicing import commonest_values, read_rows
from richads.logs.sql import literal, quoted
from richads.util.cache import remembered
from richads.util.naming import words

_REFUSAL = r"reject\w*|filter(ed)?|block(ed)?|drop(ped)?|discard\w*|exclu\w+|invalid|ineligible|disqualif\w+|errors?"
_REFUSAL += r"|late|timed ?out|timeout|nbr|no ?bid|throttled"
# By the words of a column's name: what its true or filled cells say; that a bid took part; or either.
_AGAINST = re.compile(
    rf"(.* )?({_REFUSAL}|loss(?= ))( (reasons?|code|flag|type|bid|id|by|message))*|(bid )?reason( code)?"
)
_FOR = re.compile(r"(.* )?(eligible|valid|participated|accepted|qualified|competed|in auction)( (flag|bid))?")
_EVENT = re.compile(r"event( (type|name))?")
_EITHER = re.compile(r"(.* )?status( (code|message|id))?|((bid|auction) )?(state|outcome|result|disposition)")
# 102 and 103 are OpenRTB's reasons for a bid that lost to a higher one, or to a deal.
_TOOK_PART = re.compile(
    r"ok|200|102|103|success\w*|valid|eligible|accepted|active|good|(bid )?(available|received)|bid|responded"
    r"|targeting set|rendered|served|shown|w[io]n\w*|los[ets]\w*|out ?bid.*|lost to .*|completed|in progress"
)
_NOTHING, _YES = re.compile(r"|0|f|n|no|false|none|null|na ?n|n ?a|not \w+ed"), re.compile(r"1|t|y|yes|true")
_REFUSED = re.compile(rf".*\b({_REFUSAL}|fail\w*|below|floor|denied|expired)\b.*")
_MOST_VALUES = 50
_NEGLIGIBLE = 0.01


class Suspect(NamedTuple):
    column: str
    kept: list[Any]  # the values of the rows that seem to have taken part; None for empty
    others: int  # rows
    matters: bool  # their bids come to more than a negligible share of one average bid for each auction

    def condition(self, name: str | None = None, mark: str = "'") -> str:
        """`mark` encloses a text; within a shell's quotes, $$ reads better."""
        column, texts = quoted(name or self.column), [_spelled(each) for each in self.kept if each is not None]
        values = ", ".join(f"{mark}{each}{mark}" if each.isidentifier() else literal(each) for each in texts)
        return " OR ".join([f"{column} IS NULL"] * (None in self.kept) + [f"{column} IN ({values})"] * bool(values))

    @property
    def rows(self) -> str:
        said = ["empty" if each is None else f"“{shorten(_spelled(each), 30)}”" for each in self.kept]
        return f"rows whose {self.column} is {' or '.join(said[:4])}{' or …' * (len(said) > 4)}"

    @property
    def doubt(self) -> str:
        return (
            f"The column “{self.column}” suggests that {counted(self.others, 'bid')} took no part in the auction, "
            "but every bid competes in a replay."
        )


@remembered
def suspects(log: Log) -> list[Suspect]:
    found: list[Suspect] = []
    if "all-competed" in log.assumed:
        return found
    paths = dict(log.sources)  # such as rejection.code, which is stored as code
    for column in (each for each in log.columns if each.kind != "date"):
        spellings = (" ".join(words(each)) for each in (column.name, paths.get(column.name, "")))
        if name := next(filter(_is_telling, spellings), None):
            values = commonest_values(log, column.name, _MOST_VALUES)
            kept = _taking_part(name, values, may_mean_otherwise=column.per_auction or bool(_EVENT.fullmatch(name)))
            if len(kept) < len(values) and not _is_an_amount(name, values):
                found.append(_weighed(log, column.name, kept))
    return found


def _is_telling(name: str) -> bool:
    return any(each.fullmatch(name) for each in (_AGAINST, _FOR, _EITHER, _EVENT))


def _weighed(log: Log, column: str, kept: list[Any]) -> Suspect:
    others, doubted, total = 0, 0.0, 0.0
    for rows in (read_rows(part, [column, "bid"]) for part in log.parts):
        bids = rows["bid"].filter(~rows[column].is_in(kept, nulls_equal=True))
        others, doubted, total = others + len(bids), doubted + float(bids.sum()), total + float(rows["bid"].sum())
    return Suspect(column, kept, others, doubted >= _NEGLIGIBLE * total / log.row_count * log.auction_count)


def notes(log: Log) -> list[str]:
    return [each.doubt for each in suspects(log) if not each.matters]


def all_warnings(log: Log) -> list[str]:
    """The log's own, and one with a query for each suspect that matters. An import of files asks about those."""
    warnings = [*log.warnings]
    for each in (each for each in suspects(log) if each.matters):
        query = shlex.quote(f"FROM log WHERE {each.condition(mark='$$')}")
        warnings.append(f"{each.doubt} To keep only the {each.rows}, re-import the log with --query {query}.")
    return warnings


def _taking_part(name: str, values: list[Any], may_mean_otherwise: bool) -> list[Any]:
    """Of values by falling frequency. Where none is understood, the commonest is taken for the usual case."""
    said = {value: "" if value is None else " ".join(words(_spelled(value))) for value in values}
    if _FOR.fullmatch(name):
        kept = [value for value in values if _YES.fullmatch(said[value])]
    elif may_mean_otherwise:  # so only what plainly says so counts
        says_no = [_REFUSED, _YES] if _AGAINST.fullmatch(name) else [_REFUSED]
        kept = [value for value in values if not any(each.fullmatch(said[value]) for each in says_no)]
    elif _AGAINST.fullmatch(name):
        kept = [value for value in values if _NOTHING.fullmatch(said[value]) or _TOOK_PART.fullmatch(said[value])]
    elif any(map(_REFUSED.fullmatch, said.values())):
        kept = [value for value in values if not _REFUSED.fullmatch(said[value])]
    else:
        kept = [value for value in values if value is None or _TOOK_PART.fullmatch(said[value])]
        if "status" not in name and not any(kept):  # such as an advertiser's state
            return values
    return kept or values[:1]


def _is_an_amount(name: str, values: list[Any]) -> bool:
    """Such as a bidder's timeout in milliseconds, or a model's error."""
    numbers = [value for value in values if isinstance(value, int | float)]
    is_a_flag = name.endswith(("timeout", "error", "errors"))
    return any(each % 1 for each in numbers) or (is_a_flag and bool(numbers) and min(numbers) > 1)


def _spelled(value: Any) -> str:
    return f"{value:.0f}" if isinstance(value, float) else str(value)

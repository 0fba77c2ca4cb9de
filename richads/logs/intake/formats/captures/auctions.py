"""What only all the findings together show: which bids met in an auction, under what name, in what space."""

import polars as pl

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.intake.formats.captures import terms
from richads.logs.intake.formats.captures.shape import AUCTION, OF_SEVERAL_SEATS, ROW_OF_AN_EXPORT, Kind, Special
from richads.logs.intake.problems import Answer, Question, assuming
from richads.logs.intake.tables import ROW, Remarks
from richads.logs.model import ONE_LIMIT_FOR_TWO_UNITS
from richads.logs.options import ReadOptions

_MOST_EXCHANGES = 30  # a transaction with more requests is a constant in a stored request
_MOST_IN_A_SEAT = 10  # responses to one request
_BID = [*AUCTION, "seat", "price"]  # tells one bid in all the events that report it
_TELLING = ["bidder", "width", "height", "seconds", "brand", "deal"]  # and two bids that are alike in those
_KNOWN = ["currency", "media", "floor", "floor_currency", "desirability"]
_OFFERS = [Kind.BID, Kind.RESPONSE, Kind.RECEIVED]
BIDS = [*_OFFERS, Kind.WON, Kind.MENTIONED]
kind, seat, bidder, response, media = map(pl.col, ("kind", "seat", "bidder", "response", "media"))
_ON_A_PAGE = media.str.to_lowercase().is_in(["banner", "native"]).any().over(AUCTION)
_IN_A_POD = ~_ON_A_PAGE & (pl.col("seconds") > 0).any().over(AUCTION)


def competing_bids(findings: pl.DataFrame, options: ReadOptions, said: Remarks) -> pl.DataFrame:
    """A row for each bid that competed, in the findings' order. Its "columns" are a list, from all that report it."""
    findings = _with_auctions(_with_split_slots(findings), options, said)
    bids = _once_each(_taking_part(findings, said)).with_columns(pl.col("currency").fill_null("USD"))
    bids = terms.with_terms(bids, findings.filter(kind == Kind.TERMS), said)
    bids = terms.with_pods(_with_space(_with_advertisers(bids, said), said))
    bids = terms.with_reserves(terms.ordinary(bids, findings, options, said), said)
    if bids.is_empty():
        raise RichadsError(f"The log is empty: no bid took part in an auction. {[*said.notes, *said.warnings][-1]}")
    units = bids["space_unit"].unique()
    if "space_limit" in options.constants and {"seconds", "pixels"} <= {*units} and not options.query:
        kinds = [
            Answer("query", f"FROM log WHERE space_unit = $${each}$$", f"keep the {each}")
            for each in ("seconds", "pixels")
        ]
        raise Question(ONE_LIMIT_FOR_TWO_UNITS, kinds)
    return bids if len(units) > 1 else bids.drop("space_unit")


def _with_split_slots(findings: pl.DataFrame) -> pl.DataFrame:
    """These may be one slot, or several with one tag. A request that has two of them shows that they are several."""
    placement, slots = pl.col("placement"), pl.col("slot").n_unique()
    are_apart = pl.col("together").max().over(placement) == 1
    is_split = placement.is_not_null() & are_apart & slots.over(placement).is_between(2, _MOST_EXCHANGES)
    marked = pl.col("special").fill_null(pl.when(is_split).then(pl.lit(Special.SPLIT)))
    return findings.with_columns(together=slots.over(placement, "auction")).with_columns(marked).drop("together")


def _with_auctions(findings: pl.DataFrame, options: ReadOptions, said: Remarks) -> pl.DataFrame:
    """An id may stand for many auctions, and one slot may be offered under many ids. Their transactions tell."""
    auction, slot, transaction = pl.col("auction"), pl.col("slot"), pl.col("transaction")
    findings = findings.with_columns(request=pl.struct(AUCTION).hash())  # whatever its auction comes to be called
    if not findings["response"].count():
        return findings
    several, shared = transaction.drop_nulls().n_unique().over(AUCTION) > 1, auction.n_unique().over(transaction)
    findings = findings.with_columns(transaction.fill_null(pl.when(~several).then(transaction.max().over(AUCTION))))
    is_a_constant = (shared > _MOST_EXCHANGES) | (slot.n_unique().over(transaction, auction) > 1)
    findings = findings.with_columns(pl.when(~is_a_constant).then(transaction))
    responses = response.drop_nulls().n_unique().over(*AUCTION, transaction, seat, bidder)
    again = pl.col("responses") > 1
    too_often = (again & response.str.ends_with(OF_SEVERAL_SEATS)) | (pl.col("responses") > _MOST_IN_A_SEAT)
    unplaced = response.is_not_null() & transaction.is_null() & pl.col("several")
    is_reused = too_often.any() | (seat.filter(again).n_unique() > 1) | unplaced.any()
    findings = findings.with_columns(responses=responses, several=several).with_columns(
        reused=is_reused.over(*AUCTION, transaction), renamed=transaction.is_not_null() & (several | (shared > 1))
    )
    if renamed := findings.filter("renamed")["transaction"].n_unique():
        said.notes.append(f"Told {counted(renamed)} by their transaction ids (tid), since their request ids do not.")
    name = pl.when("renamed").then(transaction).otherwise(auction)
    reused = findings.filter("reused", response.is_not_null())
    if "auction-per-record" in options.assume:
        name = pl.when("reused").then(pl.format("{} in {}:{}", auction, pl.col("file") + 1, ROW)).otherwise(name)
    elif reused.height and "auction-per-id" not in options.assume:
        count, example = counted(reused["response"].n_unique(), "response"), reused["auction"][0]
        text = f"{count} seem to be of different auctions, but have the same id as others, such as “{example}”."
        raise Question(text, assuming("auction-per-record", "auction-per-id"))
    return findings.with_columns(
        auction=name, slot=pl.when("renamed").then(slot.min().over(transaction)).otherwise(slot)
    )


def _taking_part(findings: pl.DataFrame, said: Remarks) -> pl.DataFrame:
    """An auction's own list of bids decides. Without one, the clock does, and then the order of the events."""
    end, time, position = kind.is_in([Kind.END, Kind.EMPTY_END]), pl.col("time"), pl.col("position")
    after_the_end = position > position.filter(end).min().over("auction", "file")
    marked = findings.with_columns(
        listed=(end.any() & kind.is_in([Kind.RECEIVED, Kind.EMPTY_END]).any()).over("auction"),
        end_time=time.filter(end & (time > 0)).min().over("auction"),
        after_the_end=pl.when(kind == Kind.RESPONSE).then(after_the_end),
        timeout=position.filter(kind == Kind.TIMEOUT).min().over(*AUCTION, "seat"),
    ).filter(kind.is_in(BIDS))
    by_the_clock = time.min().over(_BID) > pl.col("end_time")
    in_order = (~pl.col("after_the_end")).any().over("file")  # and not sorted by event
    by_events = (in_order & pl.col("after_the_end").min().over(_BID)) | (position.min().over(_BID) > pl.col("timeout"))
    unlisted = ~(kind == Kind.RECEIVED).any().over(_BID)
    marked = marked.with_columns(
        late=pl.when("listed")
        .then(unlisted | by_the_clock.fill_null(False))
        .otherwise(pl.coalesce(by_the_clock, by_events, False)),
        # An event of another name may report a bid that never reached the auction, unless that is all the log has.
        offered=(kind != Kind.MENTIONED) | ~kind.is_in(_OFFERS).any(),
    )
    mentioned = marked.filter(~pl.col("offered").any().over(_BID))
    if unsure := mentioned.filter(~pl.col("listed")).n_unique(_BID):
        said.doubt(
            f"Left out {counted(unsure, 'bid')} that no bidResponse or auctionEnd event reports.",
            unsure / findings.n_unique(AUCTION),
        )
    dropped = {
        "that arrived after the auction ended": marked.filter("late", "offered"),
        "that only other events report": mentioned,
        "that Prebid rejected or that had no price": findings.filter(kind == Kind.REJECTED),
    }
    if counts := [f"{bids.n_unique(_BID):,} {why}" for why, bids in dropped.items() if bids.height]:
        total = counted(findings.filter(kind.is_in([*BIDS, Kind.REJECTED])).n_unique(_BID), "bid")
        said.notes.append(f"Of {total}, dropped {', and '.join(counts)}.")
    return marked.filter("offered", ~pl.col("late"))


def _once_each(reports: pl.DataFrame) -> pl.DataFrame:
    """Several events may report one bid, each with a part of what is known of it."""
    same, details = [*_BID, "response", "bid_id"], pl.col(*_TELLING, *_KNOWN)
    bids = reports.with_columns(
        details.fill_null(details.first(ignore_nulls=True).over(same)),
        pl.col("columns").unique().sort().implode().over(same),
    ).unique([*same, *_TELLING], keep="first", maintain_order=True)
    # A server's own response repeats the bids of its bidders, each under the bidder's name.
    echoes = bids.filter(bidder != seat).select(*AUCTION, "price", seat=bidder, other=response)
    # Within one response, that would be an alias that ties with its adapter.
    echoed = bids.filter(bidder.is_null() | (bidder == seat)).join(echoes, _BID).filter(response != pl.col("other"))
    return bids.join(echoed, "position", "anti", maintain_order="left")


def _with_advertisers(bids: pl.DataFrame, said: Remarks) -> pl.DataFrame:
    """A seat's name serves, and grows only where it stands for several bidders, or for several brands in pods."""

    def among_several(part: pl.Expr) -> pl.Expr:
        return pl.when(part.drop_nulls().n_unique().over("seat") > 1, part != seat).then(part)

    bids = bids.with_columns(pl.when(bidder.drop_nulls().n_unique() > 1).then(bidder))  # one name tells none apart
    alone = pl.concat_str(pl.lit("bid"), "bid_id", pl.lit("at"), "cpm", separator=" ", ignore_nulls=True)
    unnamed = bidder.is_null() & seat.is_not_null()
    bids = bids.with_columns(
        seat=pl.coalesce(seat, bidder, pl.when(response.is_not_null()).then(alone)),
        advertiser=pl.when(_IN_A_POD).then(pl.col("brand").str.to_lowercase().str.strip_prefix("www.")),
        unnamed=unnamed,
    ).with_columns(rival=pl.when(bidder.is_null()).then(response).rank("dense").over(*AUCTION, "seat"))
    if shared := bids.filter("unnamed", pl.col("rival") > 1).n_unique(AUCTION):
        said.doubt(
            f"In {counted(shared)}, several responses use the same seat and name no bidder, so they compete as "
            "different advertisers. If each seat is one bidder, add --map advertiser_id=seat.",
            shared / bids.n_unique(AUCTION),
        )
    twice = pl.len().over(*AUCTION, "seat", "height", "seconds", "advertiser") > 1
    if merged := bids.filter("unnamed", response == ROW_OF_AN_EXPORT).filter(twice).n_unique(AUCTION):
        said.doubt(
            f"In {counted(merged)}, a seat bids twice for the same height or length, and only its higher bid counts. "
            "If several bidders share a seat, add the bidder's column with --map advertiser_id=COLUMN,seat.",
            merged / bids.n_unique(AUCTION),
        )
    brand, rival = among_several(pl.col("advertiser")), pl.when(pl.col("rival") > 1).then(pl.format("#{}", "rival"))
    if count := bids.filter(brand.is_not_null())["seat"].n_unique():
        said.notes.append(
            f"Split {counted(count, 'seat')} by advertiser domain, since advertisers compete separately in a pod."
        )
    name = pl.concat_str(among_several(bidder), seat, brand, rival, separator="/", ignore_nulls=True)
    return bids.with_columns(bidder=pl.when(seat.is_not_null()).then(name))


def _with_space(bids: pl.DataFrame, said: Remarks) -> pl.DataFrame:
    """Seconds; or pixels on a page, where a video takes room beside banners."""
    width, height = pl.col("width"), pl.col("height")
    units = {"seconds": pl.when(_IN_A_POD).then("seconds"), "pixels": height}
    space = pl.coalesce(*(pl.when(each > 0).then(each) for each in units.values()), 1.0)
    unit = pl.coalesce(*(pl.when(each > 0).then(pl.lit(name)) for name, each in units.items()), pl.lit("none"))
    size = pl.format("{}x{}", width.cast(pl.Int64, strict=False), height.cast(pl.Int64, strict=False))
    bids, unit = bids.with_columns(space=space, space_unit=unit, size=size), pl.col("space_unit")
    spot = _IN_A_POD | (~_ON_A_PAGE & media.str.to_lowercase().is_in(["video", "audio"]))
    matters = "This affects results under a space limit, and mechanisms that rank ads by value per unit of space."
    if count := bids.filter(spot, unit == "pixels").n_unique(_BID):
        said.doubt(
            f"Used the height in pixels as the space of {counted(count, 'video bid')} without a length. {matters}",
            count / bids.n_unique(AUCTION),
        )
    if count := bids.filter(unit == "none").n_unique(_BID):
        said.doubt(
            f"Used a space of 1 for {counted(count, 'bid')} without a height or length. {matters}",
            count / bids.n_unique(AUCTION),
        )
    return bids

"""What only all the findings together show: which bids took part, at what floor, under what name, in what space."""

import polars as pl

from richads.errors import RichadsError
from richads.formatting import counted
from richads.logs.intake.formats.captures.shape import ROW_OF_AN_EXPORT, Kind
from richads.logs.intake.tables import ROW, Remarks

AUCTION = ["auction", "slot"]
_BID = [*AUCTION, "seat", "price"]  # tells one bid in all the events that report it
_TELLING = ["bidder", "width", "height", "seconds", "brand", "deal"]  # and two bids that are alike in those
_OFFERS = [Kind.BID, Kind.RESPONSE, Kind.RECEIVED]
BIDS = [*_OFFERS, Kind.WON, Kind.MENTIONED]
kind, seat, bidder, price, floor, media = map(pl.col, ("kind", "seat", "bidder", "price", "floor", "media"))
_ON_A_PAGE = media.str.to_lowercase().is_in(["banner", "native"]).any().over(AUCTION)
_IN_A_POD = ~_ON_A_PAGE & (pl.col("seconds") > 0).any().over(AUCTION)


def competing_bids(findings: pl.DataFrame, said: Remarks) -> pl.DataFrame:
    """A row for each bid that competed, in the findings' order. Its "columns" are a list, from all that report it."""
    bids = _taking_part(findings, said)
    if bids.is_empty():
        raise RichadsError(f"The log is empty: no bid took part in an auction. {said.notes[-1]}")
    bids = _once_each(bids).with_columns(pl.col("currency").fill_null("USD"))
    if (asked := findings.filter(kind == Kind.FLOOR).with_columns(floor.fill_null(0))).height:
        bids = _with_requests(bids, asked)
    if (bids["floor"] > 0).any():
        bids = _with_reserves(bids, asked, said)
    if asked.height and (unasked := bids.join(asked, AUCTION, "anti").n_unique(AUCTION)):
        said.doubt(
            f"The log has no matching bid request for {counted(unasked)}, so the request's floor is missing there.",
            unasked / bids.n_unique(AUCTION),
        )
    if by_length := findings.filter(kind == Kind.FLOOR_BY_LENGTH).n_unique(AUCTION):
        said.doubt(
            "Floors by ad length (mincpmpersec, durfloors) are not supported, and were ignored in "
            f"{counted(by_length)}.",
            by_length / bids.n_unique(AUCTION),
        )
    return _with_space(_with_advertisers(bids, said), said)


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
    same, details = [*_BID, "response", "bid_id"], pl.col(*_TELLING, "currency", "media", "floor", "floor_currency")
    bids = reports.with_columns(
        details.fill_null(details.first(ignore_nulls=True).over(same)),
        pl.col("columns").unique().sort().implode().over(same),
    ).unique([*same, *_TELLING], keep="first", maintain_order=True)
    # A server's own response repeats the bids of its bidders, each under the bidder's name.
    echoes = bids.filter(pl.col("response").is_not_null(), bidder != seat).select(*AUCTION, "price", seat=bidder)
    echoed = bids.filter(bidder.is_null() | (bidder == seat)).join(echoes, _BID, "semi")
    return bids.join(echoed, "position", "anti", maintain_order="left")


def _with_requests(bids: pl.DataFrame, asked: pl.DataFrame) -> pl.DataFrame:
    """A bid's own floor comes first, then its deal's, then its impression's; each from its own record, if it can."""
    asked = asked.sort("floor", "floor_currency")
    for terms, keys in (asked, [*AUCTION, "deal"]), (asked.filter(pl.col("deal").is_null()), AUCTION):
        for on in [*keys, "file", ROW], keys:
            lowest = terms.unique(on, keep="first").select(*on, "floor", "floor_currency", "media")
            bids = bids.join(lowest, on, "left", maintain_order="left").with_columns(
                floor=pl.coalesce(floor, "floor_right"),
                floor_currency=pl.when(floor.is_null()).then("floor_currency_right").otherwise("floor_currency"),
                media=pl.coalesce(media, "media_right"),
            )
            bids = bids.drop("^.*_right$")
    # A request in the bid's own record is among the logger's columns already.
    apart = asked.join(bids, [*AUCTION, "file", ROW], "anti").group_by(AUCTION).agg(request=pl.col("columns").max())
    bids = bids.join(apart, AUCTION, "left", maintain_order="left")
    return bids.with_columns(pl.concat_list("columns", "request").list.drop_nulls())


def _with_reserves(bids: pl.DataFrame, asked: pl.DataFrame, said: Remarks) -> pl.DataFrame:
    """An auction has one reserve: its lowest floor, so that no bid that cleared its own is shut out."""
    # A bid without a floor says nothing about the others', unless it took part below them.
    exempt_below = floor.is_null() & (price < floor.min().over(AUCTION))
    bids = bids.with_columns(pl.when(exempt_below).then(0.0).otherwise(floor).alias("floor"))
    foreign = (floor > 0) & (pl.col("floor_currency").str.to_uppercase() != pl.col("currency").str.to_uppercase())
    bids = bids.with_columns(
        reserve=floor.min().over(AUCTION),
        reserve_currency=pl.col("floor_currency").filter(foreign).min().over(AUCTION).fill_null(pl.col("currency")),
        short=((price >= floor.min().over(AUCTION)) & (price < floor) & ~foreign).fill_null(False),
    )
    of_impressions = asked.filter(pl.col("deal").is_null()).join(bids, AUCTION, "semi")
    floors = pl.concat(each.select(*AUCTION, "floor").drop_nulls() for each in (bids, of_impressions))
    if differing := floors.filter(floor.n_unique().over(AUCTION) > 1).n_unique(AUCTION):
        said.doubt(
            f"Floors differ within {counted(differing)}, for example by size, bidder or deal. The lowest floor is used "
            "as the reserve, so a winner with a higher floor may pay less in a replay than in production.",
            differing / bids.n_unique(AUCTION),
        )
    floored, short = bids.filter(pl.col("reserve") > 0).n_unique(AUCTION), bids.filter("short").n_unique(_BID)
    dropped = f", and dropped {counted(short, 'bid')} that met the reserve but not the bid's own floor" * bool(short)
    said.notes.append(f"Read floors as the reserve in {counted(floored)}{dropped}.")
    return bids.filter(~pl.col("short"))


def _with_advertisers(bids: pl.DataFrame, said: Remarks) -> pl.DataFrame:
    """A seat's name serves, and grows only where it stands for several bidders, or for several brands in pods."""

    def among_several(part: pl.Expr) -> pl.Expr:
        return pl.when(part.drop_nulls().n_unique().over("seat") > 1, part != seat).then(part)

    bids = bids.with_columns(pl.when(bidder.drop_nulls().n_unique() > 1).then(bidder))  # one name tells none apart
    alone = pl.concat_str(pl.lit("bid"), "bid_id", pl.lit("at"), "cpm", separator=" ", ignore_nulls=True)
    response, unnamed = pl.col("response"), bidder.is_null() & seat.is_not_null()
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
    if {"seconds", "pixels"} <= set(bids["space_unit"].unique()):
        said.warnings.append("Space is in seconds for some bids and in pixels for others: see the column space_unit.")
    return bids if bids["space_unit"].n_unique() > 1 else bids.drop("space_unit")

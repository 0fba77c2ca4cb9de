"""What a request and its deals set for each bid: who may bid, at what floor, and in how long a pod."""

import polars as pl

from richads.formatting import counted, listed
from richads.logs.intake.formats.captures.shape import AUCTION, LISTED, Enforced, Special
from richads.logs.intake.problems import Question, assuming
from richads.logs.intake.tables import ROW, Remarks
from richads.logs.options import ReadOptions

price, floor, deal, special = map(pl.col, ("price", "floor", "deal", "special"))
_TERMS = "floor", "floor_currency", "per_second", "enforced", "private", "special", "media", "limit", "cap", "columns"
_LIMITS = "longest", "seats", "barred_seats", "barred_brands"
_OF_THE_SLOT, _OF_THE_DEAL = pl.col("of_the_slot").struct, pl.col("of_the_deal").struct
_TOLERANCE = 0.01 + 1e-9  # Prebid Server keeps a bid that is within a cent of its floor


def with_terms(bids: pl.DataFrame, asked: pl.DataFrame, said: Remarks) -> pl.DataFrame:
    """Without the bids that a private auction did not admit."""
    asked = asked.sort("floor", "floor_currency")
    bids = _joined(bids, asked.filter(deal.is_null()), [], "of_the_slot")
    bids = _joined(bids, asked, ["deal"], "of_the_deal")
    unasked = bids.filter(pl.col("of_the_slot").is_null(), pl.col("response").is_not_null()).n_unique(AUCTION)
    if asked.height and unasked:
        text = f"The log has no matching bid request for {counted(unasked)}, so the request's floor is missing there."
        said.doubt(text, unasked / bids.n_unique(AUCTION))
    admitted = _OF_THE_SLOT["private"].is_null() | pl.col("of_the_deal").is_not_null()
    if barred := bids.filter(~admitted).height:
        said.notes.append(f"Dropped {counted(barred, 'bid')} made in a private auction without one of its deals.")
    unclear = floor.is_null() & (_OF_THE_SLOT["unclear"] | _OF_THE_DEAL["unclear"])
    return bids.filter(admitted).with_columns(
        pl.concat_list("columns", _OF_THE_SLOT["columns"]).list.drop_nulls(),
        pl.coalesce("media", _OF_THE_SLOT["media"]),
        pl.coalesce(
            special,
            _OF_THE_DEAL["special"],
            _OF_THE_SLOT["special"],
            pl.when(unclear).then(pl.lit(Special.SEVERAL_FLOORS)),
            pl.when(_is_ruled_out()).then(pl.lit(Special.RULED_OUT)),
        ),
        _OF_THE_SLOT["limit"],
        _OF_THE_SLOT["cap"],
    )


def _is_ruled_out() -> pl.Expr:
    """Whether the exchange refused such a bid is not logged."""

    def among(names: pl.Expr, column: str) -> pl.Expr:
        return names.str.split(LISTED).list.contains(pl.col(column))

    # A server may rename the seats. Then none is on any list, and the lists say nothing.
    allowed = among(pl.coalesce(_OF_THE_DEAL["seats"], _OF_THE_SLOT["seats"]), "seat")
    return (
        (~allowed & allowed.any())
        | among(_OF_THE_SLOT["barred_seats"], "seat")
        | among(_OF_THE_SLOT["barred_brands"], "brand")
        | (pl.col("seconds") > _OF_THE_SLOT["longest"])
    )


def _joined(bids: pl.DataFrame, asked: pl.DataFrame, keys: list[str], name: str) -> pl.DataFrame:
    """Of several requests under one id, a bid takes the one to its bidder, or else the nearest in its record."""
    for closest in ["bidder"], ["file", ROW, "exchange"], ["file", ROW], []:
        on = [*AUCTION, "request", *keys, *closest]
        terms = asked.select(
            *on, terms=pl.struct(*_TERMS, *_LIMITS, unclear=floor.drop_nulls().n_unique().over(on) > 1)
        )
        bids = bids.join(terms.unique(on, keep="first"), on, "left", maintain_order="left")
        bids = bids.with_columns(pl.coalesce(f"^{name}$", "terms").alias(name)).drop("terms")
    return bids


def with_reserves(bids: pl.DataFrame, said: Remarks) -> pl.DataFrame:
    """Each bid's floor, if that was enforced: the one stamped on it, or else its deal's, or else its slot's."""
    sources = [pl.struct("floor", "floor_currency")]
    for each in _OF_THE_DEAL, _OF_THE_SLOT:
        amount = pl.coalesce(each["per_second"] * pl.col("seconds"), each["floor"])
        sources.append(pl.struct(amount.alias("floor"), each["floor_currency"]))
    chosen = pl.coalesce(pl.when(each.struct["floor"].is_not_null()).then(each) for each in sources)
    by_the_server = floor.is_not_null() & pl.col("response").is_not_null()
    bids = bids.with_columns(chosen.struct.unnest(), stamped=by_the_server, enforced=_OF_THE_SLOT["enforced"])
    if not bids["floor"].count():
        return bids
    # The server's response has only the bids that it kept. So one far below its floor shows that none was enforced.
    stamped, enforced = pl.col("stamped"), pl.col("enforced")
    foreign = pl.col("floor_currency").str.to_uppercase().ne(pl.col("currency").str.to_uppercase()).fill_null(False)
    below, far_below = (stamped & ~foreign & (price + slack < floor) for slack in (0, _TOLERANCE))
    is_off = enforced.eq_missing(Enforced.NO) | (enforced.is_null() & (far_below & deal.is_null()).any().over(AUCTION))
    is_exempt = stamped & deal.is_not_null() & enforced.ne_missing(Enforced.ON_DEALS_TOO)
    reserve = pl.when(is_off | is_exempt).then(0.0).when(below & ~far_below).then(price).otherwise(floor).fill_null(0)
    bids = bids.with_columns(
        reserve=reserve, reserve_currency=pl.when(foreign).then("floor_currency").otherwise("currency")
    )
    floored, lifted = (
        bids.filter(each).height for each in (pl.col("reserve") > 0, (floor > 0) & (pl.col("reserve") == 0))
    )
    ignored = f" Ignored the floors of {counted(lifted, 'bid')}, which were logged but not enforced." if lifted else ""
    said.notes.append(f"Read a floor for {floored:,} of {counted(bids.height, 'bid')}.{ignored}")
    # Of an advertiser's bids for one space only the highest stays, which must not be one that its floor shuts out.
    clears = foreign | (price >= pl.col("reserve"))
    return bids.filter(clears | ~clears.any().over(*AUCTION, "bidder", "space"))


def with_pods(bids: pl.DataFrame) -> pl.DataFrame:
    """If a request gives a pod's length or cap, every auction gets a space limit and a cap."""
    if not (bids["limit"].count() or bids["cap"].count()):
        return bids
    limit, cap = pl.col("limit").max().over(AUCTION), pl.col("cap").max().over(AUCTION)
    return bids.with_columns(
        special.fill_null(
            pl.when(limit.is_not_null(), pl.col("space_unit") != "seconds").then(pl.lit(Special.NO_LENGTH))
        ),
        space_limit=limit,
        max_ads=pl.when(limit.is_null()).then(cap.fill_null(1)).otherwise(cap),
    )


def ordinary(bids: pl.DataFrame, findings: pl.DataFrame, options: ReadOptions, said: Remarks) -> pl.DataFrame:
    """Asks about the auctions that were not decided by their own bids and floors alone."""
    rank = pl.col("desirability").replace(0, None).fill_null(price)
    reordered = bids.filter(rank.rank("min").over(AUCTION) != price.rank("min").over(AUCTION))
    cached = findings.filter(pl.col("later_auction") != pl.col("auction")).with_columns(auction="later_auction")
    found = {reason: bids.filter(special == reason) for reason in Special}
    found |= {Special.REORDERED: reordered, Special.CACHED: bids.join(cached, AUCTION, "semi")}
    if (auctions := pl.concat(each.select(AUCTION) for each in found.values()).unique()).is_empty():
        return bids
    reasons = listed(f"{each.n_unique(AUCTION):,} with {reason}" for reason, each in found.items() if each.height)
    text = f"A replay cannot model {auctions.height:,} of the capture's {counted(bids.n_unique(AUCTION))}: {reasons}."
    if "skip-special" in options.assume:
        said.doubt(f"{text} They were left out.", auctions.height / bids.n_unique(AUCTION))
        return bids.join(auctions, AUCTION, "anti", maintain_order="left")
    if "replay-special" not in options.assume:
        raise Question(text, assuming("skip-special", "replay-special"))
    said.doubt(f"{text} They are replayed as ordinary auctions.", auctions.height / bids.n_unique(AUCTION))
    return bids

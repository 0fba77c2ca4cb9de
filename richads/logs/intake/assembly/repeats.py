"""Keep the highest of an advertiser's bids for one ad."""

import numpy as np
import pyarrow as pa

from richads.logs.intake.assembly import coded
from richads.logs.intake.assembly.checks import Runs, Terms, differs
from richads.logs.intake.assembly.scatter import Columns
from richads.logs.intake.tables import RAGGED


def keep_highest(columns: Columns, rows: coded.Rows, stored: tuple[str, ...], terms: Terms) -> coded.Rows:
    """Those of `rows` that stay. Per click, their bids in `columns` are raised to each advertiser's highest.

    A row that is faulty in its ids or its bid always stays, for the checks to report.
    """
    bid = columns["bid"].to_numpy(zero_copy_only=False)
    sound = np.isfinite(bid) & (bid >= 0)
    for name in "auction_id", "advertiser_id":
        sound &= columns[name].is_valid().to_numpy(zero_copy_only=False)
    if RAGGED in columns:
        sound &= columns[RAGGED].is_null().to_numpy(zero_copy_only=False)
    faulty, rows = rows[~sound[rows]], rows[sound[rows]]
    if not len(rows):
        return faulty

    unnamed = columns["ad_id"].is_null().to_numpy(zero_copy_only=False)
    auction, advertiser, ad = (coded.codes(columns[name]) for name in ("auction_id", "advertiser_id", "ad_id"))
    space = np.where(unnamed, coded.identities(columns["space"]), 0)
    # Among equal bids, the better ad and then the content decide, so that the order of the rows does not.
    ctr = np.zeros(len(bid)) if terms.per_impression else columns["ctr"].to_numpy(zero_copy_only=False)
    keys = coded.row_hashes(columns, stored), -ctr, -bid, space, ad, advertiser, auction
    order = rows[np.lexsort([key[rows] for key in keys])]
    advertisers = Runs(differs(auction[order]) | differs(advertiser[order]))
    if not terms.per_impression:
        raised = bid.copy()
        raised[order] = np.repeat(np.maximum.reduceat(bid[order], advertisers.starts), advertisers.lengths)
        columns["bid"] = pa.array(raised, mask=columns["bid"].is_null().to_numpy(zero_copy_only=False))
    return np.concatenate([faulty, order[advertisers.first | differs(ad[order]) | differs(space[order])]])

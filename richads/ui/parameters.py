"""Every parameter that a link may have. Links last: add to these, but never change or remove one."""

from richads.analysis import sweep

_SETTINGS = "space_limit max_ads reserve positions"
_BY_PREFIX = {
    "": f"log filters filter.columns where sample seed weight cluster {_SETTINGS} mechanisms currency monthly_auctions "
    "title notes report.equilibria figure heat.x heat.y compared_cap against focus loss rank measure slices.by "
    "reaction reacting ledger sweep auction incentives",
    "baseline.": f"mechanism edits {_SETTINGS}",
    "variant.": f"mechanism edits {_SETTINGS}",
    "sweep.low.": " ".join(sweep.SETTINGS),
    "sweep.high.": " ".join(sweep.SETTINGS),
    "auction.": "source replay edits mechanism advertiser bid hidden explain winner steps",
    "audit.": "mechanisms sample focus",
    "equilibrium.": "mechanism sample starts rounds",
    "page.": "findings disagreeing scenarios",
}
PARAMETERS = frozenset(prefix + name for prefix, names in _BY_PREFIX.items() for name in names.split())

"""The words for each finding."""

from collections.abc import Iterable

from msgspec.structs import asdict

from richads.analysis.calibration.matching import prices_match, reproduces
from richads.analysis.result import flags_for
from richads.analysis.scorecard.scoring import FEW_CAVEAT
from richads.analysis.what_if import findings as found
from richads.analysis.what_if.bidders import bands, budgets, values
from richads.analysis.what_if.findings import Finding
from richads.analysis.what_if.wording.advice import CONDITIONS
from richads.formatting import amount, counted, listed, percent, rough_percent, shorten, written
from richads.logs.model import BidUnit
from richads.replay.engine import TOO_MUCH_WORK
from richads.settings import REACTIONS, STRATEGIES

MODEL = (
    "Forecasts are models, not measurements, and real advertisers depart from them. Each advertiser scales all its "
    "bids to keep one number as it is today: its spend under budget pacing, its return under a target ROAS, and what "
    "one more {click} costs if it bids by hand or maximizes profit."
)
_NAMED_SEGMENTS = 4
_TODAY = "Today's auction"
# What the variant does to each setting, and what a full log would then show.
_LOOSENED = {
    "reserve": ("lowers the reserve", "a bid below today's reserve"),
    "min_score": ("eases the minimum score", "an ad that scores below today's minimum"),
    "max_ads": ("raises the cap", "more advertisers than today's cap"),
    "space_limit": ("raises the space limit", "an advertiser that today's space limit keeps out"),
}


def sentences(every: Iterable[Finding], kind: type[Finding], bids: BidUnit) -> tuple[str, ...]:
    """Of those of this kind, each once."""
    return tuple(dict.fromkeys(sentence(each, bids) for each in every if isinstance(each, kind)))


def sentence(finding: Finding, bids: BidUnit) -> str:
    said = _of_bidders(finding, bids) or _of_the_sides(finding, bids) or _of_the_log(finding)
    assert said, finding
    return said


def _of_bidders(finding: Finding, bids: BidUnit) -> str:
    match finding:
        case found.Model():
            return bids.say(MODEL)
        case found.StrategiesFrom(column):
            return f"How each advertiser bids is read from the column “{column}”."
        case found.StrategiesRead(named):
            meanings = (f"“{shorten(value)}” as {STRATEGIES[name]}" for value, name in named)
            return f"The strategies are read so: {listed(meanings)}."
        case found.OnlySomeReact(matching, advertisers, who):
            return (
                f"Of {counted(advertisers, 'advertiser')}, only {matching:,} may react: those with a row where {who}."
            )
        case found.Pooled(advertisers, wins):
            return (
                f"{counted(advertisers, 'advertiser')} with fewer than {wins} wins today share their "
                "multipliers with others of the same strategy and similar bids."
            )
        case found.Converged(reaction, rounds, residual):
            return (
                f"“{REACTIONS[reaction]}” took {counted(rounds, 'round')}, and left advertisers {residual:.1%} from "
                "their targets on average (the residual)."
            )
        case found.NotConverged(reaction, rounds, residual):
            return (
                f"The forecast “{REACTIONS[reaction]}” did not converge: after {counted(rounds, 'round')}, advertisers "
                f"are still {residual:.1%} away from their targets on average. Treat its figures as rough."
            )
        case found.ValuesInferred(median, sampled, segments, columns):
            sample = f", in a sample of {counted(sampled)}" if sampled else ""
            apart = f" {counted(segments, 'segment')} by {listed(columns)} had their own estimates." if segments else ""
            return (
                f"Where advertisers seek profit, their values are inferred from what one more {bids.say('{click}')} "
                f"would cost them today{sample}. The median winner's value is {median:.2f} times its bid.{apart} This "
                "assumes that today's bids are in equilibrium, and that the log has the real bids of the losers too."
            )
        case found.TruthfulEquivalent(mechanism):
            return (
                f"Once all have adapted their bid shading, the change is replayed as {mechanism.in_a_sentence} at "
                "truthful prices: the same ads earn about the same under any payment rule (revenue equivalence)."
            )
        case found.NotRevealed():
            return (
                "Values cannot be inferred from these bids, so there is no forecast in which advertisers seek profit. "
                f"{why_not_revealed(finding)}"
            )
        case found.FewSeekProfit(share):
            return (
                f"Those who bid by hand or for profit have {rough_percent(share)} of the spend, too little to infer "
                "their values from. They keep their bids."
            )
        case found.BidsAtTheReserve(share):
            return (
                f"Advertisers with {share:.0%} of the spend bid just the reserve, so their bids "
                "do not show how much more they would pay. Only a live test can measure that."
            )
        case found.Budgets(column, day, days, constrained):
            period = (
                f"one day (the column {day} has {counted(days, 'day')})" if day else "the whole log, as it has no dates"
            )
            return (
                f"The budgets in {column} are taken to cover {period}. Advertisers that spend at least "
                f"{budgets.CONSTRAINED:.0%} of theirs have {constrained:.0%} of today's spend. They keep their "
                "spend, whatever their strategy, and nobody exceeds its budget."
            )
        case found.NoBudgetBinds(column, weighted):
            sampled_log = "" if weighted else " If the log is a sample, it needs a weight (--weight)."
            return (
                f"No advertiser comes near its budget today, so budgets play almost no part.{sampled_log} "
                f"Check today's auction, that the log covers whole days, and that {column} is not in cents or micros."
            )
        case found.BeyondBudgets(column, share):
            return (
                f"Advertisers with {share:.0%} of today's spend pay more than twice their budgets. Today's "
                f"auction may differ from production, or {column} may cover a shorter period than is assumed."
            )
        case found.UnusedBudget(column):
            return (
                f"The column {column} looks like a budget, but is not used. If it holds each advertiser's daily "
                "budget, choose it as the budget column (--budget)."
            )
    return ""


def why_not_revealed(finding: found.NotRevealed) -> str:
    remedy = (
        "Check that the log has the losers' bids, and that today's auction has the cap, space limit and position "
        "factors that were in force. More auctions help too."
    )
    if finding.why == "ties":
        return (
            f"Of the bids whose outcome would change if they moved by {values.STEP:.0%}, {finding.amount:.0%} tie with "
            "a competitor's, so the bids seem to be rounded too coarsely. Use bids from before any rounding to price "
            "buckets."
        )
    if finding.why == "implausible":
        return (
            f"A higher bid wins so little more that the median winner's value would be over {bands.HIGHEST_MEDIAN:g} "
            f"times its bid, which is implausible. {remedy}"
        )
    return (
        f"A bid {values.STEP:.0%} higher or lower changes what its advertiser wins only "
        f"{counted(int(finding.amount), 'time')} in {counted(finding.auctions)}, and the estimate needs at least "
        f"{bands.FEWEST_CHANGES}. {remedy}"
    )


def _of_the_sides(finding: Finding, bids: BidUnit) -> str:
    match finding:
        case found.FewAuctions():
            return FEW_CAVEAT
        case found.Untruthful("baseline", truthfulness):
            return f"Today's auction is {truthfulness}, so the logged bids may differ from advertisers' values."
        case found.Untruthful(_, truthfulness):
            return (
                f"The changed auction is {truthfulness}: advertisers can gain by misreporting, also in ways that these "
                "forecasts leave out."
            )
        case found.IdleEdit(edit):
            return f"The edit “{edit}” matches no row."
        case found.ScaledBids():
            return bids.say(
                "An edit that scales bids scales values too: it assumes that {clicks} become worth more or less to "
                "advertisers."
            )
        case found.BeyondWorkBudget(auctions):
            return f"The forecast leaves out {counted(auctions)} {TOO_MUCH_WORK}, before or after the change."
        case found.HeldOut(auctions):
            return (
                "Half of this log's auctions helped to choose these settings, and would overstate their gain. This "
                f"forecast therefore uses only the held-out half: {counted(auctions)}."
            )
        case found.Limit(metric, limit, reaction, loss):
            holds = "is exceeded" if isinstance(finding, found.BeyondLimit) else "holds"
            what, changes = (bids.say("{clicks}"), "change") if metric == "clicks" else (metric, "changes")
            return (
                f"The change was tuned with a limit of {percent(limit)} on lost {what}. It {holds} "
                f"{CONDITIONS[reaction]}: {what} {changes} by {percent(-loss, signed=True)}."
            )
        case found.EmptyPages(side, share):
            return (
                f"{'Today' if side == 'baseline' else 'After the change'}, no ad can be shown in {share:.0%} of the "
                "auctions. Check that the space limit and reserve are in this log's units."
            )
        case found.Outliers(auctions, share, where):
            named = (f"{shorten(name)} ({shorten(who)} bids {amount(bid)})" for name, who, bid in auctions)
            subject, them = ("Auction {} makes", "it") if len(auctions) == 1 else ("Auctions {} make", "them")
            return (
                f"{subject.format(listed(named))} {rough_percent(share)} of all revenue in a replay, so the figures "
                f"rest on {them}. To leave {them} out, filter by: {where}"
            )
    return ""


def _of_the_log(finding: Finding) -> str:
    match finding:
        case found.GoodMatch():
            details = ["The amounts here are before that fee."] if finding.fee else prices_match(asdict(finding))
            return " ".join([_reproduces(_TODAY, finding), *details])
        case found.PoorMatch():
            return (
                f"{_reproduces(_TODAY, finding)} That is a poor match, so the forecast is an unreliable guide "
                "to what would change in production."
            )
        case found.Match():
            subject = "Where the reserve changes, today's auction"
            meaning = "The forecast is therefore less reliable than the overall match and its range suggest."
            return " ".join([_reproduces(subject, finding), *prices_match(asdict(finding)), meaning])
        case found.ProductionChanged(changed):
            return str(changed)
        case found.EqualFits(fits, difference, metric, changes):
            ours, theirs = (flags_for(each, "--today") for each in fits)
            return (
                f"Two auctions reproduce the log equally well. On day one, {metric} changes by "
                f"{percent(changes[0], signed=True)} if today's is the one used here ({ours}), but by "
                f"{percent(changes[1], signed=True)} if it has {difference} ({theirs})."
            )
        case found.InvalidOutcomes(cause):
            return cause
        case found.LacksBids():
            return _lacks_bids(finding)
        case found.LacksReserve(_, share, lowest, levels):
            about = amount(float(f"{lowest:.2g}")) + (" or more" if levels > 1 else "")
            return (
                f"In {rough_percent(share)} of the traffic the bids are cut off well above today's reserve (at "
                f"about {about}), as if production had a higher one. If it does, set that as today's reserve. "
                "Otherwise this forecast counts revenue that production already earns as a gain."
            )
        case found.UnreadFloor(column):
            return (
                f"The column {column} looks like today's reserve, but was not read as one, so none is used. "
                f"To use it, re-import the log with {column} as its reserve field (--map reserve={column})."
            )
    return ""


def _reproduces(subject: str, match: found.Match) -> str:
    fee = f" after a fee of {written(100 * match.fee, 4)}%" if match.fee else ""
    return f"{reproduces(subject, asdict(match)).removesuffix('.')}{fee}."


def _lacks_bids(gap: found.LacksBids) -> str:
    (change, evidence), where = _LOOSENED[gap.setting], ""
    if gap.segments:
        more = [f"{len(gap.segments) - _NAMED_SEGMENTS:,} more"] if len(gap.segments) > _NAMED_SEGMENTS else []
        where = f" ({listed([*gap.segments[:_NAMED_SEGMENTS], *more], ' or ')})"
    elif gap.from_reserve is not None:
        where = f" (where today's reserve is {amount(gap.from_reserve)} or more)"
    others = f", and does the opposite in {rough_percent(gap.tightened)}" if gap.tightened else ""
    stake = f"up to about {rough_percent(gap.at_stake)}" if gap.at_stake < 0.5 else "a large amount"
    return (
        f"The change {change} in {rough_percent(gap.share)} of the logged traffic{where}{others}. Where it {change}, "
        f"{'hardly any' if gap.cut_into else 'none'} of {counted(gap.auctions)} has {evidence}. The log seems to hold "
        "only the bids that passed production's filters, so this forecast lacks the ads that the change would let in. "
        f"They could add {stake} to revenue."
    )

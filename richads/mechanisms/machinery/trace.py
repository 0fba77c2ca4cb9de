"""Read back the verdicts that a greedy kernel left on each ad."""

from typing import NamedTuple

from richads.mechanisms.catalog import Mechanism
from richads.mechanisms.machinery import runner
from richads.mechanisms.machinery.batch import Batch
from richads.mechanisms.machinery.records import workspace
from richads.mechanisms.rules import verdicts

_FACED_A_HOLDER = (verdicts.REPLACES, verdicts.TOO_WEAK, verdicts.NO_SPACE_TO_REPLACE)


class Step(NamedTuple):
    row: int
    verdict: int | None  # None after the pass has ended
    free: float  # before the step
    weakest_row: int | None  # a row of the holder that it faced at the cap
    weakest_value: float


def steps(batch: Batch, mechanism: Mechanism) -> list[Step]:
    """For a batch of one auction and a stepwise rule. Ads that the rule did not rank have no step."""
    runner.run(batch, mechanism)
    auction, trace = workspace()[0][0], workspace()[1][0]["main"]
    tolerance, found = auction["capacity"] - auction["limit"], []
    ended_early = trace["step_count"] and trace["verdict"][trace["step_count"] - 1] == verdicts.ENDS_PASS
    for step, ad in enumerate(trace["order"][: auction["ad_count"] if ended_early else trace["step_count"]]):
        verdict = int(trace["verdict"][step]) if step < trace["step_count"] else None
        weakest = (
            int(auction["row"][auction["first_ad"][trace["weakest"][step]]]) if verdict in _FACED_A_HOLDER else None
        )
        free = float(trace["free"][step] - tolerance) if trace["free"][step] > 2 * tolerance else 0.0
        found.append(Step(int(auction["row"][ad]), verdict, free, weakest, float(trace["weakest_value"][step])))
    return found

"""Where only some files say what was shown, mark the rows of the others: an empty cell alone would mean "not shown"."""

from collections.abc import Sequence

from richads.logs.intake.schema.assignment import Rule, Sources

HAS_OUTCOME = "file_has_outcomes"  # yes or no


def marks(files: Sequence[Sources]) -> dict[str, list[Rule]]:
    """The column HAS_OUTCOME with a rule for each file, if they differ. A file that has the column keeps its cells."""
    telling = ["logged_position" in (*each.fields, *each.extras) for each in files]
    if len(set(telling)) == 1:
        return {}
    own = [each.extras.get(HAS_OUTCOME) for each in files]
    pairs = zip(own, telling, strict=True)
    return {
        HAS_OUTCOME: [Rule("text", column, None if column else "yes" if tells else "no") for column, tells in pairs]
    }

"""The reader's messages name the command line's flags, and so do the notes that stored logs keep. A page has none."""

import re

_FOR_A_PAGE = {
    r" \(--[^()]*\)": "",
    r"\. Going by the columns' names, try .*": ".",  # the form makes its own suggestions
    r"(?:with )?--map (\w+)=COLUMN\b(?!,)": r"under \1",
    r"--map (\w+)=(?![\w'])": r"“Not in this log” under \1",
    r"--map (\w+)=([\w,]+)": r"“\2” under \1",
    r"--unit (\w+)=(\w+)": r"the unit “\2” for \1",
    r"--constant (\w+)(?:=1)?": r"“One value for all…” under \1",
    r"--recipe (\w+)": r"the recipe “\1”",
    r"--query": "a query",
    r"--columns": "“Column names”",
    r"--separator": "“Separator”",
    r"--(where|sample|reserve)\b": r"the sidebar's \1",
}


def without_flags(message: str) -> str:
    """With the controls that do the same in their place."""
    for flag, words in _FOR_A_PAGE.items():
        message = re.sub(flag, words, message)
    return message

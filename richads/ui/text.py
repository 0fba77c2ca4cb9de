"""Keep users' text from being read as Markdown."""

import re


def plain(text: str) -> str:
    """Escapes all punctuation. An invisible joiner keeps the rest from becoming a link or an emoji."""
    escaped = re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", text)
    return re.sub(r"(\\:(?=\\/|\w+\\:|material)|www\\\.|\\@(?=\w+\\\.[a-z]))", "\\1\u2060", escaped).replace(
        "\n", "  \n"
    )

"""Choose mechanisms by a rule and a payment, each by its plain label."""

from collections.abc import Callable, Collection

import streamlit as st

from richads.errors import RichadsError
from richads.formatting import capitalised
from richads.mechanisms import catalog
from richads.mechanisms.catalog import PAYMENTS, Mechanism, Rule
from richads.ui import state, widgets

REPLAYABLE = [rule for rule in catalog.RULES.values() if not rule.slow and rule.family != "logged"]
_CLASSIC = catalog.parse("rank-score:next")  # what an analyst who looks for "second price" has in mind
_ABOUT_PRICES = (
    "**Myerson prices** make a monotone rule truthful, so that bidding one's true value is the best strategy. **The "
    "paper's GSP** charges the lowest bid that keeps the same clicks. **Second price** is GSP as it is usually run: "
    "the lowest bid that also keeps the position. **First price** is the bid itself."
)
_ABOUT_A_DRAW = "The probability of drawing {}."
_ABOUT_POWER = "At 1 it ranks by bid × ctr, and at 0 by bid alone."
_ABOUT_SEVERAL = (
    "A rule has Myerson prices unless its label names other prices; VCG has its own. Those marked “(paper)” are from "
    "the paper by Aggarwal et al. The Mechanisms page helps you choose."
)


def _option(mechanism: Mechanism) -> str:
    return mechanism.label + " (paper)" * mechanism.is_the_papers


def _parser(rules: Collection[Rule], payments: Collection[str]) -> Callable[[str], Mechanism]:
    def parse(text: str) -> Mechanism:
        mechanism = catalog.parse(text)
        if mechanism.rule not in rules or mechanism.payment not in (None, *payments):
            raise RichadsError(f"{mechanism.name} is not available here.")
        return mechanism

    return parse


def one(name: str, rules: list[Rule], default: str, payments: Collection[str] = tuple(PAYMENTS)) -> Mechanism:
    """Kept in the view under this name."""
    mechanism = state.read(name, _parser(rules, payments), catalog.parse(default))
    controls(name, mechanism, state.writer(name), rules, payments)
    return mechanism


def controls(
    key: str,
    mechanism: Mechanism,
    store: Callable[[str], None],
    rules: list[Rule],
    payments: Collection[str] = PAYMENTS,
) -> None:
    rule, payment = mechanism.rule, mechanism.payment or next(iter(payments))

    def store_rule(name: str) -> None:
        store(f"{name}:{payment}" if catalog.RULES[name].family == "monotone" else name)

    def store_payment(name: str) -> None:
        store(f"{mechanism.name.partition(':')[0]}:{name}")

    labels = {each.name: _option(catalog.parse(each.name)) for each in rules}
    widgets.select("Rule", f"{key}.rule", rule.name, store_rule, labels, help=rule.summary)
    if not mechanism.payment:
        return
    with widgets.row("top"):
        labels = {each: capitalised(PAYMENTS[each]) for each in payments}
        widgets.select("Prices", f"{key}.payment", payment, store_payment, labels, help=_ABOUT_PRICES)
        if rule.mix or rule.takes_power:
            widgets.tied(
                st.number_input,
                "Probability" if rule.mix else "Power of ctr",
                f"{key}.number",
                float(mechanism.number or (rule.mix[2] if rule.mix else 1)),
                lambda new: store(catalog.parse(f"{rule.name}@{round(new, 4)}:{payment}").name),
                min_value=0.0,
                max_value=1.0,
                step=0.05,
                help=_ABOUT_A_DRAW.format(catalog.parse(rule.mix[0]).in_a_sentence) if rule.mix else _ABOUT_POWER,
            )


def read_several(name: str, rules: list[Rule], default: tuple[str, ...]) -> list[str]:
    def parse(text: str) -> list[str]:
        return list(dict.fromkeys(_parser(rules, PAYMENTS)(each).name for each in text.split(",") if each))

    return state.read(name, parse, list(default))


def several(label: str, name: str, rules: list[Rule], default: tuple[str, ...]) -> list[str]:
    """The list offers each rule with its truthful prices, and the classic auction. Others are added beneath it."""

    def store(names: list[str]) -> None:
        state.write(name, ",".join(dict.fromkeys(names)))

    chosen = read_several(name, rules, default)
    offered = [*(catalog.parse(rule.name).name for rule in rules), *[_CLASSIC.name] * (_CLASSIC.rule in rules)]
    widgets.tied(
        st.multiselect,
        label,
        name,
        chosen,
        store,
        options=list(dict.fromkeys([*offered, *chosen])),
        format_func=lambda each: _option(catalog.parse(each)),
        help=_ABOUT_SEVERAL,
        select_all=False,
        wrap=True,
    )
    # The fields come a run later, when the popover has chosen its place by its size.
    with (
        widgets.popover("Add a rule with other prices", f"more:{name}", "add", type="tertiary") as is_open,
        st.container(width=440, height=200, border=False),
    ):
        if is_open:
            key, simple = f"draft:{name}", [rule for rule in rules if rule.family == "monotone"]
            draft = catalog.parse(st.session_state.get(key, _CLASSIC.name))
            controls(key, draft, lambda new: st.session_state.update({key: new}), simple, PAYMENTS)
            there, arguments = draft.name in chosen, ([*chosen, draft.name],)
            st.button("Added" if there else "Add", f"add:{name}", on_click=store, args=arguments, disabled=there)
    return chosen

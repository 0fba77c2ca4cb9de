"""What a visitor does on a page, and how a test knows that the page has answered."""

import json
import re
import time
from urllib.parse import urlencode
from weakref import WeakKeyDictionary

from streamlit.proto.BackMsg_pb2 import BackMsg
from streamlit.proto.ForwardMsg_pb2 import ForwardMsg

WAIT_SECONDS = 180  # the first visit may compile the kernels

# Counted in frames as well as in time, so that a stalled browser does not pass for a still page.
# A skeleton stands for a widget whose code the browser is still fetching.
STANDS_STILL = """async () => {
    const look = () => {
        const state = document.querySelector("[data-test-script-state]")?.dataset.testScriptState;
        return `${state} ${document.querySelector("[data-testid=stMain]")?.scrollHeight}`;
    };
    const first = look(), began = performance.now();
    for (let frames = 0; frames < 5 || performance.now() - began < 300; frames++) {
        await new Promise(requestAnimationFrame);
        if (look() !== first) return false;
    }
    return first.startsWith("notRunning") && !document.querySelector("[data-testid=stSkeleton]");
}"""


class Runs:
    """Follows a page's socket. The page's own state lags behind a click, and says "notRunning" before `st.rerun`."""

    def __init__(self, page):
        self.state, self.history = "finished", []
        page.on("websocket", self._follow)

    def _follow(self, socket):
        socket.on("framesent", lambda frame: self._sent(BackMsg.FromString(frame)))
        socket.on("framereceived", lambda frame: self._received(ForwardMsg.FromString(frame)))
        socket.on("close", lambda _: self._become("finished", "the socket closed"))

    def _sent(self, message):
        rerun = message.rerun_script
        if message.HasField("rerun_script") and not rerun.is_auto_rerun:  # a timer's request may go unanswered
            self._become("asked", *(each.id for each in rerun.widget_states.widgets if each.trigger_value))

    def _received(self, message):
        if message.HasField("new_session"):
            self._become("started")
        elif message.HasField("script_finished") and self.state == "started":
            self._become("asked" if message.script_finished == ForwardMsg.FINISHED_EARLY_FOR_RERUN else "finished")

    def _become(self, state, *details):
        self.state = state
        self.history.append(" ".join([f"{time.monotonic():.2f}", state, *details]))


RUNS = WeakKeyDictionary()  # by page


def settle(page):
    """Wait until every run that was asked for has finished and been drawn, and nothing moves under the pointer."""
    runs, deadline = RUNS[page], time.monotonic() + WAIT_SECONDS
    while time.monotonic() < deadline:
        seen = len(runs.history)
        if page.evaluate(STANDS_STILL) and runs.state == "finished" and len(runs.history) == seen:
            return
    raise AssertionError("The page never came to rest.")


def press(page, name):
    """Charts that are drawn late would move the button, and carry a popover out of the window with it."""
    (button := page.get_by_role("button", name=name)).wait_for()
    settle(page)
    button.click()
    settle(page)


def changed(mechanism="", **settings):
    """A what-if's change, for an address."""
    keys = ({"mechanism": mechanism} if mechanism else {}) | settings
    return urlencode({"change": json.dumps(keys, separators=(",", ":"))})


def unfold(page, side):
    """Of a what-if. Returns the place of its controls."""
    place = page.locator(f".st-key-{side}")
    if place.locator("details").first.get_attribute("open") is None:
        place.locator("summary").first.click()
        settle(page)
    return place


def pick(field, option):
    """A field that is typed in while its expander is still opening shows no list."""
    field.wait_for()
    settle(field.page)
    field.fill(option)
    field.page.get_by_role("option", name=option, exact=True).click()


def choose(page, label, option):
    pick(page.get_by_role("combobox", name=re.compile(rf"{label}$")), option)
    page.keyboard.press("Escape")


def enter(scope, label, number):
    field = scope.get_by_role("spinbutton", name=label, exact=True)
    field.fill(str(number))
    field.press("Enter")

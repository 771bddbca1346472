"""What a user sees of a widget and does to it, by the labels on the screen."""

import html
import re
import threading

import ipywidgets as ipw

import trapwidgets as tw
from trapwidgets.explore.widgets.parts.controls import OpenMenu


def parts_of(widget):
    """The widget and all within it that is not hidden."""
    if widget.layout.display != "none":
        yield widget
        for child in getattr(widget, "children", ()):
            yield from parts_of(child)


def html_of(widget):
    return "".join(part.value for part in parts_of(widget) if isinstance(part, ipw.HTML))


def text_of(widget):
    return html.unescape(re.sub("<.*?>", " ", html_of(widget)))


def tab(widget, title):
    return widget.tabs.children[widget.tabs.titles.index(title)]


def controls(widget, label):
    def label_of(part):
        if isinstance(part, OpenMenu):  # its own menu has the label
            return None
        return getattr(part, "description", None) or getattr(part, "label", None)

    return [part for part in parts_of(widget) if label_of(part) == label]


def control(widget, label):
    return controls(widget, label)[0]


def click(widget, label):
    control(widget, label).click()


def listings(widget):
    return [html.unescape(code) for code in re.findall("<pre>(.*?)</pre>", html_of(widget), re.S)]


def shown_code(widget, name="design"):
    names = {}
    exec(listings(widget)[0], names)
    return names[name]


def reopened(widget, **names):
    """The widget that the Code tab's second listing makes."""
    *steps, call = listings(widget)[1].rsplit("\n\n", 1)
    names["tw"] = tw
    exec("".join(steps), names)
    return eval(call, names)


def message(button, content, buffers=()):
    """Play the browser's side of a button. Returns the kernel's answers, as they arrive."""
    answers = []
    button.send = lambda answer, buffers=(): answers.append((answer, buffers))
    button._handle_custom_msg({"ticket": "", **content}, list(buffers))
    return answers


def download(widget, label, folder):
    """The path of the file, or None if it is refused."""
    answers = message(control(widget, label), {})
    widget.wait(300)
    if (name := answers[-1][0]["name"]) is None:
        return None
    (folder / name).write_bytes(b"".join(piece for _, pieces in answers for piece in pieces))
    return folder / name


def upload(widget, data, name, offsets=None, step=1000, size=None):
    """Returns whether the kernel asked for more after each piece."""
    wants_more = []
    for offset in range(0, len(data), step) if offsets is None else offsets:
        request = {"name": name, "size": size or len(data), "offset": offset}
        piece = memoryview(data[offset : offset + step])
        ((answer, _),) = message(control(widget, "Open a design"), request, [piece])
        wants_more.append(answer["more"])
    widget.wait()
    return wants_more


def open_file(widget, design, folder):
    tw.save(design, path := folder / "a.trap")
    upload(widget, path.read_bytes(), str(path), step=10**6)


def verdict(widget):
    """The row with the verdict's text, and with the buttons beside it."""
    return next(part for part in parts_of(widget) if "tw-main" in part._dom_classes).children[3]


def is_greyed(widget, label):
    return control(widget, label).disabled


def until(widget, name, condition, timeout=120):
    """Return once a trait meets a condition, without the hurry that `wait` causes."""
    met = threading.Event()

    def check(_=None):
        if condition(getattr(widget, name)):
            met.set()

    widget.observe(check, name)
    check()
    assert met.wait(timeout)
    widget.unobserve(check, name)

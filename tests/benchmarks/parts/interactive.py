"""The explorer in a browser, and the notebooks."""

import inspect
import sys
import tempfile
from pathlib import Path

import numpy as np
from measuring import part, peak_megabytes, report, timed
from plain import CASES


@part
def notebooks():
    import nbformat
    from nbclient import NotebookClient

    folder, peaks = Path(__file__).parents[3] / "notebooks", []
    for path in sorted(folder.glob("**/[!.]*.ipynb")):
        notebook = nbformat.read(path, 4)
        source = f"import resource\nfrom pathlib import Path\n{inspect.getsource(peak_megabytes)}"
        notebook.cells.append(nbformat.v4.new_code_cell(f"{source}\nprint(peak_megabytes())"))
        seconds = timed(NotebookClient(notebook).execute, 1)
        peaks.append(float(notebook.cells[-1].outputs[-1].text))
        report(f"{path.stem}, peak MB", f"{seconds:.0f} s", peaks[-1])
    report("  largest", "", max(peaks))


# From a key press on the slider until the frame that shows `target` changed has its pixels.
_UNTIL_SHOWN = """([target, attribute]) => new Promise((done) => {
    const watched = document.querySelector(target), before = watched.getAttribute(attribute);
    const canvas = watched.querySelector("canvas"), start = performance.now();
    new MutationObserver((_, watcher) => {
        if (watched.getAttribute(attribute) === before) return;
        watcher.disconnect();
        requestAnimationFrame(() => {
            canvas?.getContext("2d").getImageData(0, 0, 1, 1);
            done(performance.now() - start);
        });
    }).observe(watched, {attributes: true});
    document.querySelector(".jp-OutputArea .noUi-handle")
        .dispatchEvent(new KeyboardEvent("keydown", {key: "ArrowRight", bubbles: true}));
})"""

_BARE_SLIDER = """import ipywidgets as ipw
slider, bar = ipw.IntSlider(max=20), ipw.IntProgress(max=20)
ipw.dlink((slider, "value"), (bar, "value"))
ipw.VBox([slider, bar])"""


@part
def browser():
    sys.path.insert(0, str(Path(__file__).parents[2] / "browser"))
    from conftest import LAPTOP, Lab, chromium, serve

    def delay(code, target, attribute):
        lab, times = Lab(launched.new_page(viewport=LAPTOP), server), []
        lab.open(server.write(code))
        lab.page.locator(target).wait_for(state="attached")
        for _ in range(15):
            if target == ".tw-viewer":
                lab.settled()
            lab.page.wait_for_timeout(900)
            times.append(lab.page.evaluate(_UNTIL_SHOWN, [target, attribute]))
        lab.page.close()
        return np.median(times)

    with tempfile.TemporaryDirectory() as home, serve(Path(home)) as server, chromium() as launched:
        bare = delay(_BARE_SLIDER, ".progress-bar", "style")
        report("a bare slider, through the kernel and back", f"{bare:.0f} ms")
        for case in CASES:
            ours = delay(f"import trapwidgets as tw\ntw.Explorer{case}", ".tw-viewer", "data-drawn")
            what = f"  slider to picture over that, {case[0]}"
            report(what, f"{ours:.0f} ms", ours / bare)

"""What the widgets take in as files, and give out as code."""

import numpy as np
import pytest

import trapwidgets as tw

from .user import control, download, listings, message, text_of, upload


def test_a_design_arrives_in_pieces(opened, tmp_path):
    explorer = opened(tw.Explorer, resolution=50)
    tw.save(ring := tw.isolated_ring(), tmp_path / "a.trap")
    data = (tmp_path / "a.trap").read_bytes()
    assert upload(explorer, data, "a.trap", [0, 2000]) == [True, False]
    assert "did not arrive whole" in text_of(explorer)
    assert upload(explorer, data, "a.trap", [0], size=2**40) == [False]
    assert "beyond the limit" in text_of(explorer)
    assert upload(explorer, b"", "a.trap", [0]) == [False] and "cut short" in text_of(explorer)
    *early, last = upload(explorer, data, "a.trap")
    assert all(early) and not last and "cut short" not in text_of(explorer)
    assert explorer.design.kappa == ring.kappa and "This is a.trap" in text_of(explorer)


@pytest.mark.slow
def test_no_piece_of_a_file_comes_near_a_megabyte(opened, tmp_path):
    view = opened(tw.view, tw.optimize(tw.Lattice.preset("square", 0.3, unit=1e-4)))
    assert control(view, "Open a design").piece_bytes < 500_000
    control(view, "mask's format").value = "dxf"
    answers = message(control(view, "Download the mask"), {})
    view.wait()
    sizes = np.array([len(piece) for _, pieces in answers for piece in pieces])
    assert sizes.max() < 500_000 < sizes.sum()
    assert download(view, "Download the mask", tmp_path).read_text().rstrip().endswith("EOF")


def test_a_parameter_with_a_line_break_never_becomes_code():
    def layout(height, note):
        return tw.Lattice.preset("square", height)

    explorer = tw.SweepExplorer(layout, height=[0.4, 0.5], note="a\nb = 1\rc = 2")
    explorer.wait()
    code = listings(explorer.view)[0]
    explorer.close()
    names = {}
    exec(code, names)
    assert not names.keys() & {"b", "c"} and names["design"].kappa == explorer.view.design.kappa


def test_the_sweep_explorer_refuses_a_parameter_named_like_its_result():
    with pytest.raises(ValueError, match="'depth' has the name of a result"):
        tw.SweepExplorer(lambda depth: tw.Lattice.preset("square", depth), depth=[0.4, 0.5])

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import trapwidgets as tw

CLEAN = "x,y,z,fx,fy,fz\n-1.25,0,0.5,1,1.5,2.5\n2,0.125,0.75,2,1,1\n"
BODY = CLEAN.partition("\n")[2]
SITES = [
    tw.Site((-1.25, 0, 0.5), np.diag([-1, -1.5, 2.5])),
    tw.Site((2, 0.125, 0.75), np.diag([2, -1, -1])),
]
WITH_UNITS = "X (µm),Y [um],z / μm,f_x (MHz),Freq Y [MHz],frequency z in MHz\n" + BODY


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "sites.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return tw.read_sites(path, **options)

    return read


FORMS = {
    "clean": CLEAN,
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted commas": '"x","y","z",fx,fy,fz\n"-1,25",0,"0,5",1,"1,5","2,5"\n2,"0,125","0,75",2,1,1',
    "tabs": CLEAN.replace(",", "\t"),
    "aligned": "# " + CLEAN.replace(",", "   "),
    "capitals and spaces": CLEAN.upper().replace(",", " ,\xa0"),
    "windows": "sep=,\r\n" + CLEAN.replace("\n", ",\r\n,,,,,,\r\n\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "title": 'Sites for the 2" chip; June\n\n' + CLEAN,
    "title that names the columns": "Positions x y z of the traps\n" + CLEAN,
    "comments": "# x,y,z\n" + CLEAN + "# the end\n",
    "minus sign": CLEAN.replace("-", "−"),
    "units": WITH_UNITS,
    "row of units": "x,y,z,fx,fy,fz\nµm,µm,µm,-,-,-\n" + BODY,
    "wrapped headings": '"x\n(mm)","y\n(mm)","z\n(mm)",fx,fy,fz\n' + BODY,
    "labels": "id,height,y,x,f1,f2,f3,note\n#1,.5,0,-1.25,1,1.5,2.5,a\n#2,75e-2,0.125,+2,2,1,1\n",
    "MHz and kHz": "x,y,z,fx (MHz),fy (kHz),fz (MHz)\n-1.25,0,.5,1,1500,2.5\n2,.125,.75,2,1e3,1",
    **{
        name: WITH_UNITS.replace("μ", "µ").encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, form):
    assert read(FORMS[form]) == SITES


@given(st.lists(st.floats(-1e9, 1e9), min_size=2, max_size=2), st.sampled_from([",.", ";,", "\t,"]))
def test_numbers_come_back_exactly(tmp_path_factory, xy, marks):
    path = tmp_path_factory.mktemp("table") / "sites.csv"
    text = f"x|y|z\n{xy[0]!r}|{xy[1]!r}|0.5"
    path.write_text(text.replace(".", marks[1]).replace("|", marks[0]))
    assert tw.read_sites(path) == [tw.Site((*xy, 0.5))]


def test_angles_mean_what_they_do_in_the_presets(read):
    wanted = tw.FiniteArray.polygon(4, 1, 1, ratio=2, tilt=30).sites[1].curvature
    (site,) = read(f"x,y,z,fx,fy,fz,tilt (°),azimuth (rad)\n0,0,1,2,1,3,30,{np.pi / 2}")
    assert site.curvature == pytest.approx(wanted)
    (site,) = read("x,y,z,fx,fy,fz,roll,tilt,azimuth\n0,0,1,2,1,3,90,90,")
    assert site.curvature == pytest.approx(np.diag([3, -2, -1]))


def test_units_are_converted_on_request(read):
    (site,) = read("x (mm),y_nm,z (microns)\n0.08,4000,20", unit=40e-6)
    assert site.position == pytest.approx([2, 0.1, 0.5])
    with pytest.raises(ValueError, match="x, y and z have none"):
        read(CLEAN, unit=40e-6)


def test_a_mark_that_may_group_thousands(read):
    assert read("x;y;z\n1.500;0;0,5")[0].position[0] == 1500
    assert read("x;y;z\n1.500;0;0.5")[0].position[0] == 1.5
    assert read("x;y;z\n1,500;0;1", decimal=",")[0].position[0] == 1.5
    assert read("x,y,z\n1.500,0,1")[0].position[0] == 1.5


def test_a_misspelt_column_is_warned_of(read):
    with pytest.warns(UserWarning, match="'tlit', 'x error' are ignored"):
        assert read("x,y,z,tlit,x error\n0,0,1,30,0.1") == [tw.Site((0, 0, 1))]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "header with x, y and z"),
        ("0,0,1\n", "header with x, y and z"),
        ("x,y,z\n", "line 1: there are no sites"),
        ("title\nx,y\n0,0", "line 2: the header has no column z"),
        ("x,y,z,height\n0,0,1,1", "line 1: both 'z' and 'height'"),
        ("x,y,z,fx,fy\n0,0,1,1,1", "line 1: .* no fz"),
        ("x (mm),y (mm),z (um)\n0,0,1", "line 1: the units differ"),
        ("x,y,z (um)\n0,0,1", "line 1: only some columns have a unit"),
        ("x (ft),y (ft),z (ft)\n0,0,1", "line 1: .* unknown unit 'ft'"),
        ("x,y,z,tilt (mm)\n0,0,1,2", "line 1: .* unknown unit 'mm'"),
        ("x,y,z\n\n0,0,1\n0,,1", "line 4: y must be a finite number, got nothing"),
        ("x,y,z\n#N/A,0,1", "line 2: x must be a finite number"),
        ("x,y,z\nnan,0,1", "line 2: x must be a finite number"),
        ("x,y,z\n1e999,0,1", "line 2: x must be a finite number"),
        ("x,y,z\n10²,0,1", "line 2: x must be a finite number"),
        ("x,y,z\n0,0,0,5", "line 2: it has 4 cells.*Decimal commas"),
        ("x y z tilt\n0 1 30", "line 2: it has 3 cells"),
        ("x;y;z\n1,500;0;1", "line 2: '1,500' may be 1500 or 1.5"),
        ("x;y;z\n0,5;0;1\n0.5;0;1", "line 2 has a decimal comma.*line 3 has a decimal point"),
        ("x,y,z,fx,fy,fz\n0,0,1,1,1,1", "line 2: .*Laplace"),
        ('x,y,z,note\n0,0,1,"a\n1,0,1,b\n', "line 2: a quote is left open"),
        ("name,x,y,z\na,0,0,1\nTotal,0,0,1", "line 3: 'Total' is a summary"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        pytest.param(CLEAN + "\n" * 1_000_000, "beyond the limit", id="large"),
    ],
)
def test_refusals_name_the_file_the_line_and_the_cause(read, content, message):
    with pytest.raises(ValueError, match=rf"sites\.csv: .*{message}"):
        read(content)

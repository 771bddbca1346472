"""The names and units in solvers' exports, and those exports as people save them again."""

import gzip
import re

import numpy as np
import pytest
import pyvista as pv
from numpy.testing import assert_allclose

import trapwidgets as tw
from trapwidgets.chips.grids import reading as grids

POINTS = np.mgrid[-30:30:10, -30:40:10, -20:40:10].reshape(3, -1).T  # in µm
HESSIAN = np.array([[2, 1.25, 0], [1.25, 3, 0], [0, 0, -5]]) * 1e-5  # in V/µm²
VOLTS = 0.25 + np.vecdot(POINTS, POINTS @ HESSIAN) / 2
FIELD = -1e6 * POINTS @ HESSIAN  # in V/m


def rows(*columns, mark=","):
    table = np.column_stack([POINTS, *columns])
    return "".join(mark.join(f"{x:.10g}" for x in row) + "\n" for row in table)


def comsol(headings, *columns, unit="um"):
    header = f"% Model,chip.mph\n% Dimension,3\n% Nodes,{len(POINTS)}\n% Length unit,{unit}\n"
    return f"{header}% x,y,z,{headings}\n{rows(*columns)}"


def ansys(name):
    is_vector = name.startswith("Vector")
    grid = "Min: [-30um -30um -20um] Max: [20um 30um 30um] Grid Size: [10um 10um 10um]"
    return f"Grid Output {grid}\nX, Y, Z, {name}\n{rows(FIELD if is_vector else VOLTS, mark=' ')}"


@pytest.fixture
def check(tmp_path):
    def read_and_compare(contents, name="export.csv", **options):
        path = tmp_path / name
        path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
        field = tw.read_field(path, 1e-6, **options)
        assert_allclose(field.hessian((0, 0, 0)), HESSIAN, atol=1e-11)

    return read_and_compare


@pytest.mark.parametrize(
    "name",
    [
        'Scalar data "Voltage"',
        'Scalar data "Smooth(Phi)"',
        'Vector data "E_Vector"',
        'Vector data "Real(Vector_E)"',
        'Vector data "AtPhase(Smooth(<Ex,Ey,Ez>), Phase)"',
    ],
)
def test_ansys_quantities_that_are_known(check, name):
    check(ansys(name), "a.fld")


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("Vector", "Vector_H"),
        ("Vector", "Smooth(<Bx,By,Bz>)"),
        ("Vector", "Imag(<Ex,Ey,Ez>)"),
        ("Scalar", "Real(ScalarY(<Ex,Ey,Ez>))"),
        ("Scalar", "my_expression"),
    ],
)
def test_other_ansys_quantities_are_read_only_on_request(check, kind, name):
    text = ansys(f'{kind} data "{name}"')
    with pytest.raises(ValueError, match=f"{re.escape(name)}.*array="):
        check(text, "a.fld")
    check(text, "a.fld", array=name)


@pytest.mark.parametrize(
    ("headings", "values"),
    [
        ("es.Ex,es.Ey,es.Ez", FIELD),
        ("real(emw.Ex) (kV/m),real(emw.Ey) (kV/m),real(emw.Ez) (kV/m)", FIELD / 1000),
        ("V (V) @ U=1, gap=2, f=3", VOLTS),
        ('"V (V) @ U=1, gap=2"', VOLTS),
        ("V2 (mV)", 1000 * VOLTS),
        ("imag(V) (V),real(V) (V)", np.column_stack([2 * VOLTS, VOLTS])),
        ("T,comp1.V", np.column_stack([2 * VOLTS, VOLTS])),
    ],
)
def test_comsol_headings(check, headings, values):
    check(comsol(headings, values))


@pytest.mark.parametrize("heading", ["T", "imag(V) (V)", "mf.Bz (T)", "es.Ez"])
def test_comsol_columns_that_are_no_potential(check, heading):
    with pytest.raises(ValueError, match="array="):
        check(comsol(heading, VOLTS))


def test_one_of_several_parameters_is_chosen_by_name(check):
    text = comsol("V (V) @ U=2, d=1,V (V) @ U=1, d=1", 2 * VOLTS, VOLTS)
    with pytest.raises(ValueError, match="array="):
        check(text)
    check(text, array="V @ U=1, d=1")


@pytest.mark.parametrize(
    "text", [comsol("V (V)", VOLTS, unit="null"), rows(VOLTS)], ids=["null", "bare"]
)
def test_a_file_without_a_unit_of_length_needs_one(check, text):
    with pytest.raises(ValueError, match="give file_unit="):
        check(text)
    check(text, file_unit=1e-6)


def test_a_field_without_any_unit_is_taken_in_volts_per_metre(check):
    with pytest.warns(UserWarning, match="in V/m, as the file states no units"):
        check(rows(FIELD), file_unit=1e-6)


def each_line(change):
    return lambda text: "".join(change(line) + "\n" for line in text.splitlines())


def each_row(change):
    return each_line(
        lambda line: line if line.startswith("% ") and "x,y" not in line else change(line)
    )


SAVED_AGAIN = {
    "no final newline": str.rstrip,
    "old line ends": lambda text: text.replace("\n", "\r"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "packed": lambda text: gzip.compress(text.encode()),
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "spaces and decimal commas": each_row(lambda row: row.replace(",", "  ").replace(".", ",")),
    "quotes": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "quoted decimal commas": each_row(
        lambda r: '"' + r.replace(",", '","').replace(".", ",") + '"'
    ),
    "padded": lambda text: text.replace("\n", ",,\n") + ",,,\n\n",
    "a title": lambda text: "sep=,\nMy trap 2\n\n" + text,
    "minus signs": lambda text: text.replace("-", "−"),
    "reversed columns": each_row(lambda row: ",".join(row.split(",")[::-1])),
    "remarks": each_row(lambda row: row + ",looks fine"),
    "units in the headings": lambda text: "x [µm],y [µm],z [µm],V [V]\n" + text.split("(V)\n")[1],
}


@pytest.mark.parametrize("way", SAVED_AGAIN)
def test_a_spreadsheet_that_was_saved_again(check, way):
    check(SAVED_AGAIN[way](comsol("V (V)", VOLTS)))


def test_a_short_last_number_is_whole_only_if_it_fits_its_neighbours(check):
    text = comsol("V (V)", VOLTS - VOLTS[-1] + 0.75).rstrip()
    assert text.endswith(",0.75")
    check(text)
    with pytest.raises(ValueError, match="cut short"):
        check(text[:-1])


def test_packed_files(check, tmp_path, monkeypatch):
    packed = gzip.compress(ansys('Scalar data "Voltage"').encode())
    check(packed, "a.fld.gz")
    with pytest.raises(ValueError, match=r"a\.fld\.gz.*cut short"):
        check(packed[:-9], "a.fld.gz")
    cloud = pv.PolyData(POINTS.astype(float)).cast_to_unstructured_grid()
    cloud["V"] = VOLTS
    cloud.save(tmp_path / "a.vtu")
    check(gzip.compress((tmp_path / "a.vtu").read_bytes()), "a.vtu.gz", file_unit=1e-6)
    monkeypatch.setattr(grids, "MAX_UNPACKED", 1000)
    with pytest.raises(ValueError, match="unpacks to more than the limit of 1,000"):
        check(packed, "a.fld.gz")


@pytest.mark.parametrize(("name", "sign"), [("grad(V)", -1), ("-grad(V)", 1), ("E @ grade=2", 1)])
def test_the_sign_of_a_gradient(check, name, sign):
    text = ansys(f'Vector data "{name}"').replace(
        rows(FIELD, mark=" "), rows(sign * FIELD, mark=" ")
    )
    check(text, "a.fld", array=name)


@pytest.mark.parametrize(("name", "values"), [("Temperature", VOLTS), ("B_field", FIELD / 1e6)])
def test_a_vtk_array_of_an_unknown_name_gets_a_warning(name, values):
    cloud = pv.PolyData(POINTS.astype(float))
    cloud[name] = values
    with pytest.warns(UserWarning, match=f"confirm that with array='{name}'"):
        tw.read_field(cloud)
    assert_allclose(tw.read_field(cloud, array=name).hessian((0, 0, 0)), HESSIAN, atol=1e-11)


@pytest.mark.parametrize("name", ['Scalar data "Phi"', 'Vector data "E_Vector"'])
@pytest.mark.parametrize("decimal", ".,")
def test_an_ansys_export_without_its_points(check, name, decimal):
    grid, _, *lines = ansys(name).splitlines()
    values = "".join(f"{line.split(' ', 3)[-1]}\n" for line in lines).replace(".", decimal)
    check(f"{grid}\n{name}\n{values}", "a.fld")
    _, without_first = values.split("\n", 1)
    with pytest.raises(ValueError, match="251 rows, where its header calls for 252"):
        check(f"{grid}\n{name}\n{without_first}", "a.fld")


@pytest.mark.parametrize("line", [9, 150, 250])
@pytest.mark.parametrize("damage", ["1 2 3 x4", "1 2 3"])
@pytest.mark.parametrize("name", ["a.fld", "a.csv"])
def test_a_bad_row_is_named_by_its_line_in_the_file(check, name, damage, line):
    lines = (ansys('Scalar data "Phi"') if name == "a.fld" else comsol("V (V)", VOLTS)).splitlines()
    lines.insert(7, "")  # which an editor counts too
    lines[line - 1] = damage if name == "a.fld" else damage.replace(" ", ",")
    with pytest.raises(ValueError, match=rf"line {line}\b"):
        check("\n".join(lines) + "\n", name)


def test_grids_that_follow_one_another_are_called_that(check):
    with pytest.raises(ValueError, match=r"repeats 3 times.*split it"):
        check(rows(VOLTS) + rows(2 * VOLTS) + rows(3 * VOLTS), file_unit=1e-6)

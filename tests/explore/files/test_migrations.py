"""Files from before a layout had a size: one that a widget stored is kept, and no other."""

import json
import zipfile
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import trapwidgets as tw
from trapwidgets.explore.recipes.recall import recipe_of

FOLDER = Path(__file__).parent
TYPED = FOLDER / "version-5" / "typed.trap"
SIZES = {"version-3/driven": 1e-6, "version-5/recipe": 1e-6, "version-5/typed": 60e-6}
OLD = [f"{file.parent.name}/{file.stem}" for file in sorted(FOLDER.glob("version-[1-5]/*.trap"))]


def with_parameters(folder, change):
    """The design of `TYPED`, had its recipe had other parameters."""
    with zipfile.ZipFile(TYPED) as source, zipfile.ZipFile(folder / "a.trap", "w") as target:
        document = json.loads(source.read("design.json"))
        recipe = document["recipe"]
        recipe["parameters"] = change(recipe["parameters"])
        for name in source.namelist():
            data = json.dumps(document) if name == "design.json" else source.read(name)
            target.writestr(name, data)
    return tw.load(folder / "a.trap")


@pytest.mark.parametrize("name", OLD)
def test_only_a_widgets_file_has_a_size_and_saving_it_again_changes_nothing(name, tmp_path):
    old = tw.load(FOLDER / f"{name}.trap")
    assert old.layout.unit == SIZES.get(name)
    assert (old.settings is not None) == (name in SIZES)
    tw.save(old, tmp_path / "new.trap")
    new = tw.load(tmp_path / "new.trap")
    assert (new.layout.unit, new.settings) == (old.layout.unit, old.settings)
    assert recipe_of(new) == recipe_of(old)


def test_the_defaults_in_a_recipe_are_no_size_and_no_ion(tmp_path):
    path = FOLDER / "version-5" / "unsized.trap"
    with zipfile.ZipFile(path) as file:
        stored = json.loads(file.read("design.json"))["recipe"]["parameters"]
    assert (stored["unit"], stored["ion"]) == (100e-6, "9Be+")
    design = tw.load(path)
    with pytest.raises(ValueError, match="has no size"):
        tw.export(design, tmp_path / "a.gds")
    with pytest.raises(ValueError, match="no ion is given"):
        tw.OperatingPoint(design, unit=40e-6)
    assert recipe_of(design).resolution == 24


def test_a_typed_drive_gives_the_point_that_its_widget_showed():
    design = tw.load(TYPED)
    point = tw.OperatingPoint(design)
    assert (point.ion, point.voltage, point.frequency, point.bias) == ("25Mg+", 80, 70e6, 0.25)
    assert_allclose(point.secular, [[7895953.0, 7895953.0, 16258238.9]], rtol=1e-6)
    recipe = recipe_of(design)
    assert (recipe.voltage, recipe.frequency, recipe.gap) == (80, 70e6, 0.02)


# The sample has few patches, and no design rule.
@pytest.mark.filterwarnings("ignore:the polygons' κ differs", "ignore:.*narrower than the gap")
def test_a_chosen_drive_is_kept_and_so_is_the_wish_to_have_it_chosen(tmp_path):
    design = tw.load(FOLDER / "version-5" / "recipe.trap")
    point = tw.OperatingPoint(design)
    assert (point.ion, point.voltage, point.frequency) == ("40Ca+", 250, 222.7e6)
    recipe = recipe_of(design)
    assert (recipe.voltage, recipe.frequency, recipe.max_voltage) == (None, None, 250)
    assert (recipe.lead, recipe.gap) == (30, 2)
    tw.export(design, tmp_path / "own.svg")
    tw.export(design, tmp_path / "told.svg", 1e-6, gap=2)
    assert (tmp_path / "own.svg").read_bytes() == (tmp_path / "told.svg").read_bytes()


@pytest.mark.parametrize(("stored", "gap"), [({"metres": 3e-6}, 0.05), (-2, 0)])
def test_a_gap_from_a_widgets_box(tmp_path, stored, gap):
    design = with_parameters(tmp_path, lambda parameters: parameters | {"gap": stored})
    assert recipe_of(design).gap == gap


def test_an_absent_parameter_has_the_default_of_its_time(tmp_path):
    needed = "resolution", "gap", "ion", "unit", "voltage", "frequency", "bias"
    design = with_parameters(tmp_path, lambda parameters: {n: parameters[n] for n in needed})
    assert recipe_of(design) == recipe_of(tw.load(TYPED))

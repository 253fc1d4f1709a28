import kernfold as kf
import pytest
from numpy.testing import assert_allclose


def test_a_material_is_an_index_for_a_solid(tmp_path):
    path = tmp_path / "film.yml"
    path.write_text("DATA:\n  - type: tabulated nk\n    data: |\n      0.5 2 0.25\n      0.6 3 0\n")
    rows = kf.io.read_material(path, unit="nm")
    assert rows.tolist() == [[500, 2, 0.25], [600, 3, 0]]
    assert kf.vie.sphere(10, rows).material[1] == rows.tolist()
    assert kf.io.read_material(path)[0, 0] == 0.5


def test_columns_say_what_a_header_does_not(tmp_path):
    path = tmp_path / "film.csv"
    path.write_text("a,b,c\n1.2398419843320026,3,4\n")
    with pytest.raises(kf.InvalidArgument, match=r"film\.csv:1: the header"):
        kf.io.read_material(path)
    rows = kf.io.read_material(path, unit="um", columns="energy (eV),real,imag")
    assert_allclose(rows, [[1, 2, 1]], rtol=1e-14)  # Converted wavelengths have 15 digits.

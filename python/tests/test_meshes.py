"""Mesh files, read into what the solvers take."""

import math
import os
import threading

import kernfold as kf
import numpy as np
import pytest

SQUARE = "Q a 0 0 0 1 0 0 1 1 0 0 1 0\n"
PYRAMID = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 0 0 3\nf 4 3 2 1\n" + "".join(
    f"f {i} {i % 4 + 1} 5\n" for i in range(1, 5)
)


def test_a_list_gives_the_arguments_of_capacitance(tmp_path):
    (tmp_path / "a.qui").write_text(SQUARE)
    (tmp_path / "a.lst").write_text("G top\nC a.qui 4-j0.5 0 0 0\n")
    mesh = kf.io.read_mesh(tmp_path / "a.lst", unit="mm")
    assert mesh.names == ("a%top",)
    with pytest.warns(RuntimeWarning):  # One panel is coarse.
        result = kf.pfft.capacitance(
            mesh.panels,
            mesh.conductors,
            permittivity=mesh.permittivity,
            permittivity_behind=mesh.permittivity_behind,
            as_given=True,
        )
    # At the centre of a unit square, the integral of 1 / r is 4 asinh 1.
    one_panel = math.pi * 8.8541878128e-12 / math.asinh(1)
    assert result.farads[0, 0] / one_panel == pytest.approx((4 - 0.5j) * 1e-3, rel=1e-4)


def test_an_interface_has_a_permittivity_on_each_side(tmp_path):
    (tmp_path / "a.qui").write_text(SQUARE)
    (tmp_path / "a.lst").write_text("C a.qui 5 0 0 0\nD a.qui 2 5 0 0 1 0 0 9\n")
    mesh = kf.io.read_mesh(str(tmp_path / "a.lst"))
    assert mesh.conductors.tolist() == [0, -1]
    assert mesh.permittivity.dtype == np.float64
    assert (mesh.permittivity.tolist(), mesh.permittivity_behind[1]) == ([5, 2], 5)


def test_triangles_enclose_the_body_even_through_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    text = "# a long comment\n" * 20_000 + PYRAMID
    writer = threading.Thread(target=(tmp_path / "pipe").write_text, args=[text])
    writer.start()
    mesh = kf.io.read_mesh(tmp_path / "pipe")
    writer.join()
    assert np.isnan(mesh.panels[:, 3, 0]).tolist() == [False] + [True] * 4
    assert np.linalg.det(mesh.triangles).sum() / 6 == pytest.approx(1)  # Its volume.
    kf.vie.mesh(mesh.triangles, 1.5)


def test_refusals_and_warnings_are_the_commands(tmp_path):
    path = tmp_path / "a.obj"
    path.write_bytes(b"# Units: inches\no caf\xe9\n" + PYRAMID.encode())
    with pytest.raises(kf.InvalidArgument, match=r'a\.obj:1: .*unit="in"'):
        kf.io.read_mesh(path)
    with pytest.raises(kf.InvalidArgument, match='unit: is "yard"'):
        kf.io.read_mesh(path, unit="yard")
    with pytest.warns(RuntimeWarning, match='"m" is used'):
        assert kf.io.read_mesh(path, unit="m").names[0].startswith("caf")

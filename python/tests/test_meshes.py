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


def test_a_second_order_mesh_keeps_its_curvature(tmp_path):
    turns = np.pi * np.arange(24) / 12
    rim = np.column_stack([np.cos(turns), np.sin(turns), np.zeros(24)])
    nodes = np.vstack([rim, rim / 2, np.zeros(3)])
    fan = np.array(
        [[48, k, (k + 2) % 24, 24 + k, k + 1, 24 + (k + 2) % 24] for k in range(0, 24, 2)]
    )
    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", "49"]
    lines += [f"{i + 1} {x} {y} {z}" for i, (x, y, z) in enumerate(nodes)]
    lines += ["$EndNodes", "$Elements", "12"]
    lines += [f"{i + 1} 9 0 " + " ".join(map(str, row + 1)) for i, row in enumerate(fan)]
    (tmp_path / "disc.msh").write_text("\n".join([*lines, "$EndElements", ""]))
    mesh = kf.io.read_mesh(tmp_path / "disc.msh", unit="mm")
    assert mesh.panels.shape == (48, 9, 3) and mesh.triangles.shape == (48, 3, 3)
    # A disc has 8 eps0 a, and the polygon through these nodes has 0.6% less.
    for panels in (mesh.panels, 1e-3 * nodes[fan]):
        result = kf.pfft.capacitance(panels, accuracy=2e-3)
        assert result.farads[0, 0] / 8.8541878128e-15 == pytest.approx(8, rel=2e-3)


def test_a_shell_may_state_both_its_sides(tmp_path):
    (tmp_path / "a.obj").write_text(PYRAMID)
    shell = kf.io.read_mesh(tmp_path / "a.obj").panels
    # All the charge is outside, so only the medium there counts.
    vacuum, inside, outside = (
        kf.pfft.capacitance(shell, permittivity=a, permittivity_behind=b, two_sided=True).farads[
            0, 0
        ]
        for a, b in ((1, 1), (1, 2), (2, 1))
    )
    assert (inside / vacuum, outside / vacuum) == pytest.approx((1, 2), rel=0.02)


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

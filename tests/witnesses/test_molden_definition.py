"""A written Molden file, read by the format's definition alone and integrated by quadrature."""

import re

import numpy as np
import pytest

import flagcore
from support import job

CARTESIAN = {
    "s": "1",
    "p": "x y z",
    "d": "xx yy zz xy xz yz",
    "f": "xxx yyy zzz xyy xxy xxz xzz yzz yyz xyz",
    "g": "xxxx yyyy zzzz xxxy xxxz yyyx yyyz zzzx zzzy xxyy xxzz yyzz xxyz yyxz zzxy",
}
NODES, WEIGHTS = np.polynomial.hermite.hermgauss(5)  # exact up to the product of two g functions and x
GRID = np.stack(np.meshgrid(NODES, NODES, NODES, indexing="ij")).reshape(3, -1)
GRID_WEIGHTS = np.einsum("i,j,k->ijk", WEIGHTS, WEIGHTS, WEIGHTS).ravel()


def polynomials(letter, spherical, x, y, z):
    """A shell's angular parts in Molden's order, which is m = 0, +1, −1, ... for spherical ones."""
    if not spherical or letter in "sp":
        factors = {"1": np.ones_like(x), "x": x, "y": y, "z": z}
        return np.array([np.prod([factors[c] for c in term], axis=0) for term in CARTESIAN[letter].split()])
    zz, rr = z * z, x * x + y * y + z * z
    legendre = {
        "d": [3 * zz - rr, z, 1],
        "f": [z * (5 * zz - 3 * rr), 5 * zz - rr, z, 1],
        "g": [35 * zz * zz - 30 * zz * rr + 3 * rr * rr, z * (7 * zz - 3 * rr), 7 * zz - rr, z, 1],
    }[letter]
    waves = [part * (x + 1j * y) ** m for m, part in enumerate(legendre)]
    return np.array([waves[0].real, *(half for wave in waves[1:] for half in (wave.real, wave.imag))])


def primitive_moments(first, second, spherical):
    """The matrices of 1, x, y and z between two primitive shells, each (letter, centre, exponent)."""
    (_, here, a), (_, there, b) = first, second
    points = ((a * here + b * there) / (a + b))[:, None] + GRID / np.sqrt(a + b)
    weights = GRID_WEIGHTS * np.exp(-a * b / (a + b) * np.sum((here - there) ** 2)) / (a + b) ** 1.5
    left, right = (polynomials(letter, spherical, *points - at[:, None]) for letter, at, _ in (first, second))
    return (left * (weights * [np.ones_like(weights), *points])[:, None]) @ right.T


def shell_moments(first, second, spherical):
    return sum(
        np.outer(u, v) * primitive_moments(one, other, spherical) for one, u in first for other, v in second
    )


def read(text):
    """The nuclei in bohr, the moments of the basis, the occupations and the orbitals."""
    parts = re.split(r"^\s*\[(.+?)\]", text.lower(), flags=re.MULTILINE)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    unit, *rows = sections["atoms"].rstrip().splitlines()
    atoms = np.array([row.split()[2:] for row in rows], dtype=float)
    charges, centres = atoms[:, 0], atoms[:, 1:] / (1 if "au" in unit else 0.529177211)
    spherical, shells = any(name.startswith("5d") for name in sections), []
    lines = (line.split() for line in sections["gto"].splitlines() if line.strip())
    for letter, count, *_ in lines:
        if letter.isdigit():
            centre = centres[int(letter) - 1]
            continue
        shells.append([])
        for _ in range(int(count)):
            exponent, coefficient = map(float, next(lines))
            primitive = letter, centre, exponent
            norms = np.sqrt(primitive_moments(primitive, primitive, spherical)[0].diagonal())
            shells[-1].append((primitive, coefficient / norms))
    moments = np.block([[shell_moments(one, other, spherical) for other in shells] for one in shells])
    occupations = np.array(re.findall(r"occup=\s*(\S+)", sections["mo"]), dtype=float)
    coefficients = np.array(re.findall(r"^\s*\d+\s+(\S+)\s*$", sections["mo"], re.MULTILINE), dtype=float)
    return charges, centres, moments, occupations, coefficients.reshape(len(occupations), -1).T


@pytest.mark.parametrize("cartesian", [False, True])
def test_orbitals_up_to_g_are_orthonormal_and_have_the_dipole_moment(cartesian, tmp_path):
    task = job(
        "Li 0 0.1 0; H 0.9 1.5 2.1",
        "rhf",
        {"Li": "cc-pvqz", "H": "sto-3g"},
        cartesian=cartesian,
        max_iterations=0,
    )
    result = flagcore.run(task)
    flagcore.write_orbitals(result, tmp_path / "orbitals.molden")
    charges, centres, moments, occupations, orbitals = read((tmp_path / "orbitals.molden").read_text())
    overlap, *positions = orbitals.T @ moments @ orbitals
    assert abs(overlap - np.eye(len(overlap))).max() < 1e-7
    dipole = charges @ centres - np.einsum("xpp,p->x", positions, occupations)
    assert dipole == pytest.approx(result.dipole_moment, abs=1e-7)

"""Every built-in plugin passes its check, and every claim of a check fails on some planted bug."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from flagcore.cli import main
from flagcore.protocols.registry import registry
from flagcore.setup.hosts import set_up
from flagcore.testing import check_integrals, check_model, check_plugin
from support import AMIDOGEN, job

TASK = job(AMIDOGEN, "rohf", "sto-3g")
BUILT_IN = [(p.kind, p.name) for p in registry().plugins if p.name not in ("psi4", "dmrg", "file", "chain")]


@pytest.mark.parametrize("kind, name", BUILT_IN)
def test_built_in_plugins_conform(kind, name):
    verdict = check_plugin(kind, name)
    verdict.require()
    assert verdict.findings


def spoilt(original, method, change):
    """A copy of `original` whose `method` has its result changed."""
    members = {name: getattr(original, name) for name in dir(original) if not name.startswith("_")}
    return SimpleNamespace(**{**members, method: lambda *given: change(members[method](*given), *given)})


def assert_fails(verdict, claim):
    with pytest.raises(AssertionError, match=f"FAIL .*{claim}"):
        verdict.require()


def overwrite(stepped, problem, current, state):
    current.gradient[:] = 0
    return stepped


@pytest.mark.parametrize(
    "kind, name, method, change, claim",
    [
        ("manifold", "flag", "project", lambda v, *_: v / 2, "projecting twice"),
        (
            "manifold",
            "flag",
            "project",
            lambda v, *_: np.concatenate([v[..., 1:2], v[..., 1:]], -1),
            "orthogonal",
        ),
        ("manifold", "flag", "project", lambda v, *_: v[::-1] if v.ndim == 1 else v, "vector by vector"),
        ("manifold", "flag", "largest_angle", lambda _, p, v: np.linalg.norm(v), "largest angle"),
        (
            "retraction",
            "exp",
            "retract",
            lambda m, p, c, s: replace(m, rotation=np.eye(p.size) + p.matrix(s)),
            "orthogonal",
        ),
        ("retraction", "exp", "retract", lambda m, p, c, s: replace(m, end=c @ m.rotation.T), "the end is"),
        (
            "retraction",
            "exp",
            "retract",
            lambda m, p, c, s: replace(m, rotation=m.rotation @ m.rotation),
            "sets out",
        ),
        ("retraction", "cayley", "retract", lambda m, p, c, s: replace(m, velocity=s), "velocity"),
        (
            "retraction",
            "exp",
            "retract",
            lambda m, *a: registry().create("retraction", "cayley").retract(*a),
            "geodesic",
        ),
        ("transport", "parallel", "transport", lambda v, *_: -v, "short step"),
        ("transport", "parallel", "transport", lambda v, p, m, _: v + m.step, "linear"),
        ("transport", "parallel", "transport", lambda v, *_: v.reshape(-1, 1, v.shape[-1]), "shape"),
        (
            "preconditioner",
            "sylvester",
            "at",
            lambda f, *_: lambda v: f(v) - 9 * v[0] * np.eye(len(v))[0],
            "positive",
        ),
        ("preconditioner", "sylvester", "at", lambda f, *_: lambda v: f(v) + np.roll(v, 1) / 99, "symmetric"),
        ("preconditioner", "sylvester", "at", lambda f, *_: lambda v: f(v) / np.linalg.norm(v), "linear"),
        ("line_search", "armijo", "search", lambda _, line, t: line.trial(-t), "goes down"),
        ("line_search", "armijo", "search", lambda _, line, t: line.trial(2 * t), "longest"),
        ("solver", "lbfgs", "step", lambda *_: None, "converges"),
        (
            "solver",
            "lbfgs",
            "step",
            lambda s, *_: (replace(s[0], gradient=0 * s[0].gradient), s[1]),
            "model's evaluation",
        ),
        (
            "solver",
            "lbfgs",
            "step",
            lambda s, p, *_: (replace(s[0], point=2 * s[0].point, gradient=0 * s[0].gradient), 0),
            "orthonormal",
        ),
        ("solver", "lbfgs", "step", overwrite, "start alone"),
        ("guess", "core", "orbitals", lambda c, _: c[:, :-1], "full orthonormal"),
        (
            "active_space_solver",
            "pyscf",
            "solve",
            lambda s, *_: replace(s, energy=s.energy + 1e-4),
            "lowest singlet",
        ),
        (
            "active_space_solver",
            "pyscf",
            "solve",
            lambda s, *_: replace(s, two_rdm=s.two_rdm.transpose(0, 2, 1, 3)),
            "give the energy",
        ),
        ("active_space_solver", "pyscf", "solve", lambda s, *_: replace(s, one_rdm=s.one_rdm / 2), "contracts"),
        ("active_space_solver", "pyscf", "solve", lambda s, *_: replace(s, spin_square=3.75), "spin"),
        (
            "active_space_solver",
            "pyscf",
            "response",
            lambda f, *_: lambda *c: [r / 2 for r in f(*c)],
            "response",
        ),
        (
            "integrals",
            "exact",
            "select",
            lambda s, *_: replace(s, stand_in=spoilt(s.reported, "coulomb_exchange", lambda m, _: m[::-1])),
            "surrogate",
        ),
        (
            "adapter",
            "pyscf",
            "open",
            lambda h, _: spoilt(h, "gaussian_basis", lambda b: replace(b, standard=b.standard[::-1])),
            "Gaussian basis",
        ),
        (
            "writer",
            "oldmos",
            "text",
            lambda _, m, b, o: (
                registry()
                .create("writer", "oldmos")
                .text(m, b, replace(o, coefficients=o.coefficients[:, ::-1]))
            ),
            "read back",
        ),
        ("reader", "qcschema", "recognises", lambda _, file: file.text[0] == "{", "IndexError"),
    ],
)
def test_a_planted_bug_in_a_plugin_is_found(kind, name, method, change, claim):
    assert_fails(check_plugin(kind, spoilt(registry().create(kind, name), method, change), TASK), claim)


@pytest.mark.parametrize(
    "method, change, claim",
    [
        ("evaluate", lambda e, *_: replace(e, gradient=1.001 * e.gradient), "gradient is the energy's"),
        ("evaluate", lambda e, *_: replace(e, gradient=e.gradient[1:]), "tangent vector"),
        ("evaluate", lambda e, *_: replace(e, energy=e.energy + e.point[0, 0] ** 2), "gauge invariant"),
        ("evaluate", lambda e, *_: replace(e, gradient=np.sort(e.gradient)), "turns with the gauge"),
        ("hessian", lambda f, *_: lambda v: 1.01 * f(v), "Hessian is the energy's"),
        ("hessian", lambda f, *_: lambda v: f(v) + np.roll(v, 1) - np.roll(v, -1), "Hessian is symmetric"),
        ("canonical", lambda o, _: replace(o, coefficients=o.coefficients[:, ::-1]), "same point"),
    ],
)
def test_a_planted_bug_in_a_model_is_found(method, change, claim):
    setup = set_up(TASK)
    assert_fails(check_model(spoilt(setup.plan.reported.model, method, change), setup.start()), claim)


@pytest.mark.parametrize(
    "method, change, claim",
    [
        ("coulomb_exchange", lambda m, _: (m[0], m[1] / 2), "agrees with K"),
        ("coulomb_exchange", lambda m, _: (2 * m[0], m[1]), "agrees with J"),
        ("coulomb_exchange", lambda m, _: (m[0], np.tril(m[1])), "J and K are symmetric"),
        ("coulomb_exchange", lambda m, _: (m[0].cumsum(axis=0), m[1]), "batch"),
        ("active_integrals", lambda t, *_: t.mT, "it runs|agrees"),
    ],
)
def test_a_planted_bug_in_integrals_is_found(method, change, claim):
    assert_fails(check_integrals(spoilt(set_up(TASK).context.integrals, method, change)), claim)


def test_the_command(capsys, monkeypatch):
    assert main(["check", "qr"]) == 0
    assert "ok   ROHF: it sets out along the step: Taylor slope" in capsys.readouterr().out
    assert main(["check", "cayly"]) == 2
    monkeypatch.setattr("flagcore.geometry.retractions.QR.geodesic", True)
    assert main(["check", "qr"]) == 1

"""Peaks as tracemalloc measures them: NumPy's arrays, without what a host's C code allocates."""

import gc
import tempfile
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import psutil
import pytest
from pyscf import ao2mo, df, lib, mcscf, scf

import flagcore
from flagcore.base.resources import controlled_threads
from flagcore.guesses.mp2 import correlation_density
from flagcore.host.fitted import FittedIntegrals, half_transformed
from flagcore.setup.hosts import set_up
from flagcore_pyscf import PyscfAdapter
from flagcore_pyscf.dropin.hamiltonian import hamiltonian
from support import AMIDOGEN, WATER, job, pyscf_molecule

MB = 10**6
CHAIN = "; ".join(f"H {0.3 * (n % 2)} 0 {2.5 * n}" for n in range(16))


def measured(function, *arguments):
    """The value, the peak, and what is still held afterwards."""
    tracemalloc.start()
    try:
        value = function(*arguments)
        # Python's own caches grow by a tenth of a megabyte, depending on the tests that ran before.
        arrays = tracemalloc.DomainFilter(True, np.lib.tracemalloc_domain)
        peak, traces = tracemalloc.get_traced_memory()[1], tracemalloc.take_snapshot().filter_traces([arrays])
        return value, peak, sum(trace.size for trace in traces.traces)
    finally:
        tracemalloc.stop()


def orbitals(functions, count):
    return np.linalg.qr(np.random.default_rng(0).standard_normal((functions, count)))[0]


def in_small_chunks(source, columns=100):
    """With every chunk computed beforehand, so that the host's share is not measured."""
    chunks = [
        tuple(part[..., start : start + columns] for part in chunk)
        for chunk in source.chunks()
        for start in range(0, len(chunk[0]), columns)
    ]
    return replace(source, chunks=lambda: chunks)


@pytest.fixture(scope="module")
def water():
    """58 functions, whose integrals take 11.7 MB, and (μu|vw) for 14 orbitals."""
    task = job(WATER, "rhf", "cc-pvtz")
    mol, active = pyscf_molecule(task), orbitals(58, 14)
    expected = ao2mo.general(mol.intor("int2e", aosym="s8"), (np.eye(58), *[active] * 3), compact=False)
    return task, active, expected.reshape(58, 14, 14, 14)


@pytest.mark.parametrize("memory", [10 * MB, 16 * MB], ids=["direct", "stored"])
@pytest.mark.parametrize("dropin", [False, True])
def test_exact_active_integrals_keep_within_memory(water, memory, dropin):
    task, active, expected = water
    host = hamiltonian(scf.RHF(pyscf_molecule(task)), (5, 5))[0] if dropin else PyscfAdapter().open(task)
    integrals = host.integrals(memory)

    def evaluate():
        integrals.coulomb_exchange([(active, active)])
        return integrals.active_integrals(active, active, active)

    with controlled_threads(2):
        found, peak, _ = measured(evaluate)
    assert abs(found - expected).max() < 1e-8
    assert peak < memory + 2 * found.nbytes


def test_with_ample_memory_all_pairs_take_one_pass_that_builds_on_the_last(monkeypatch):
    monkeypatch.setenv("FLAGCORE_KERNELS", "0")
    task, passes, get_jk = job(CHAIN, "rhf", "6-31g"), [], scf.hf.get_jk
    monkeypatch.setattr(scf.hf, "get_jk", lambda mol, dm, **k: passes.append(dm) or get_jk(mol, dm, **k))
    direct, stored = (PyscfAdapter().open(task).integrals(memory) for memory in (0, 10**9))
    first, second = orbitals(32, 6), orbitals(32, 6) + 1e-4
    direct.active_integrals(first, first, first)
    found = direct.active_integrals(second, second, second)
    assert [len(densities) for densities in passes] == [21, 21]
    assert abs(passes[1]).max() < 1e-3 * abs(passes[0]).max()
    assert abs(found - stored.active_integrals(second, second, second)).max() < 1e-8


def test_earlier_direct_passes_are_kept_only_as_far_as_they_fit():
    integrals = PyscfAdapter().open(job(CHAIN, "rhf", "sto-3g")).integrals(0)
    active = orbitals(16, 14)
    integrals.coulomb_exchange([(active, active)])

    def passes():
        for scale in (1, 2, 3):
            integrals.active_integrals(active, scale * active, active)
            integrals.coulomb_exchange([(active, scale * active)] * 20)

    _, peak, held = measured(passes)
    assert held < 0.5 * MB  # three passes of 20 densities take 0.37 MB, and three of the pairs 2.4 MB
    assert peak < 3 * MB


@pytest.mark.parametrize("memory", [9 * MB, 14 * MB, 24 * MB])
def test_fitted_integrals_keep_within_memory(water, memory):
    """From the size at which a quarter of the memory holds the smallest block of work."""
    task, active, _ = water
    host, wide = PyscfAdapter().open(task), orbitals(58, 40)
    factors = lib.unpack_tril(df.incore.cholesky_eri(pyscf_molecule(task), "aug-cc-pv5z-ri"))
    integrals = FittedIntegrals(
        host.integrals(0), in_small_chunks(host.three_index("aug-cc-pv5z-ri")), memory, precise=True
    )

    def product():
        first, second = half_transformed(integrals, active), half_transformed(integrals, 2 * active)
        exchange = integrals.coulomb_exchange([(first, second @ np.eye(14) + first @ np.eye(14))])[1][0]
        return exchange, integrals.active_integrals(wide, wide[:, :2], wide[:, :2])

    with controlled_threads(2):
        (exchange, two_body), peak, _ = measured(product)
    half, pairs = factors @ active, wide[:, :2].T @ factors @ wide[:, :2]
    assert abs(exchange - 3 * (half @ half.mT).sum(axis=0)).max() < 1e-8
    assert abs(two_body - np.tensordot(factors @ wide, pairs, (0, 0))).max() < 1e-8
    assert peak < memory


@pytest.mark.parametrize("integrals", ["exact", "accelerated"])
def test_the_mp2_guess_keeps_within_memory_and_gives_the_same_density(integrals):
    ring = "; ".join(f"Ne {4 * np.cos(n)} {4 * np.sin(n)} {n}" for n in range(5))
    task, densities = job(ring, "rhf", "cc-pvdz", integrals=integrals), []
    for max_memory in (20, 2000):
        context = set_up(replace(task, keywords={**task.keywords, "max_memory": max_memory})).context
        source = in_small_chunks(context.host.three_index(None))
        context.host.three_index = lambda _, source=source: source
        spins, focks = [context.basis] * 2, [np.diag(np.linspace(-2.0, 3.0, 70))] * 2
        if integrals == "accelerated":
            context.integrals.coulomb_exchange([(spins[0][:, :1],) * 2])
        density, peak, _ = measured(correlation_density, context, spins, focks)
        assert peak < context.memory
        densities.append(density)
    assert abs(densities[0]).max() > 1e-2
    assert abs(densities[0] - densities[1]).max() < 1e-5 * abs(densities[0]).max()


def test_a_job_with_14_active_orbitals_keeps_within_max_memory():
    keywords = {"active_space": [2, 14], "integrals": "exact", "guess": "core", "max_iterations": 1}
    task = job(WATER, "casscf", "cc-pvtz", **keywords)
    expected = flagcore.run(task).energy
    result, peak, _ = measured(flagcore.run, replace(task, keywords={**keywords, "max_memory": 20}))
    assert result.energy == pytest.approx(expected, abs=1e-7)
    assert peak < 20 * MB


def test_the_casscf_gradient_needs_little_memory():
    task = job(AMIDOGEN, "casscf", "aug-cc-pvdz", active_space=[5, 5], gradient_tolerance=1e-7)
    result = flagcore.run(task)
    found, peak, _ = measured(
        PyscfAdapter().open(task).nuclear_gradient, result.partition, result.orbitals, None
    )
    stock = mcscf.CASSCF(scf.ROHF(pyscf_molecule(task)), 5, 5)
    stock.mo_coeff, stock.fcisolver.conv_tol = result.orbitals.coefficients, 1e-14
    stock.ci = stock.casci(stock.mo_coeff)[2]
    assert abs(found - stock.nuc_grad_method().kernel()).max() < 1e-6
    assert peak < 12 * MB


def test_integrals_are_freed_with_their_run_and_not_by_the_collector(monkeypatch):
    monkeypatch.setattr("flagcore_pyscf.integrals._ALWAYS_STORED", 100)
    task = job(WATER, "rhf", "cc-pvtz")
    flagcore.run(job(WATER, "rhf", "sto-3g", integrals="fitted"))
    gc.disable()
    try:
        _, peak, held = measured(flagcore.run, task)
    finally:
        gc.enable()
    assert held < MB < 10 * MB < peak


def on_disk():
    host = PyscfAdapter().open(job(WATER, "rhf", "6-31g*"))
    return FittedIntegrals(host.integrals(0), in_small_chunks(host.three_index(None), 2), 0, precise=True)


def test_the_tensor_on_disk_holds_one_descriptor_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    integrals, process = on_disk(), psutil.Process()
    gc.collect()
    before = process.num_fds()
    integrals.coulomb_exchange([(np.eye(18), np.eye(18))])
    assert process.num_fds() == before + 1
    assert not list(tmp_path.iterdir())
    del integrals
    assert process.num_fds() == before


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that acts as a full disk")
def test_a_full_disk_is_named_as_the_cause(monkeypatch):
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: Path("/dev/full").open("r+b", buffering=0))  # noqa: SIM115
    with pytest.raises(flagcore.CalculationError, match=r"No space left on device.*TMPDIR"):
        flagcore.run(job(WATER, "rhf", "6-31g", integrals="fitted", max_memory=0.01))


def test_the_drop_in_reads_a_fitted_objects_tensor_in_chunks(water):
    field = scf.RHF(pyscf_molecule(water[0])).density_fit()
    field.with_df.build()
    field.max_memory, whole = 2, field.with_df._cderi
    source = hamiltonian(field, (5, 5))[0].three_index(None)
    total, peak, _ = measured(lambda: sum((values**2).sum() for *_, values in source.chunks()))
    assert total == pytest.approx((whole**2).sum())
    assert peak < whole.nbytes / 3


HELIUM = "; ".join(f"He {8 * (n % 2)} {8 * (n // 2)} 0" for n in range(6))


@pytest.mark.parametrize(
    ("name", "megabytes"), [("cpcm", 30), pytest.param("iefpcm", 80, marks=pytest.mark.slow)]
)
def test_a_solvent_and_its_gradient_keep_within_max_memory(name, megabytes):
    """A matrix over the 1,812 points of the cavity takes 26 MB."""
    flagcore.run(replace(job("He 0 0 0", "rhf", "6-31g", solvent=name), driver="gradient"))  # for the imports
    task = replace(job(HELIUM, "rhf", "6-31g", solvent=name, max_memory=megabytes), driver="gradient")
    result, peak, _ = measured(flagcore.run, task)
    assert result.failure is None
    assert peak < megabytes * MB


@pytest.mark.slow
def test_nevpt2_keeps_within_max_memory_and_gives_the_same():
    task = job(f"{WATER}; Ne 5 0 0", "nevpt2(4,4)", "aug-cc-pvdz", states=2, guess="core", max_iterations=0)
    expected = flagcore.run(task).correction["corrections"]
    result, peak, _ = measured(flagcore.run, replace(task, keywords={**task.keywords, "max_memory": 25}))
    assert result.correction["corrections"] == pytest.approx(expected, abs=1e-7)
    assert peak < 25 * MB


@pytest.mark.parametrize(
    ("task", "message"),
    [
        (job(HELIUM, "rhf", "6-31g", solvent="iefpcm", max_memory=40), "the solvent needs about 6. MB"),
        (job(CHAIN, "nevpt2(4,10)", "6-31g", max_memory=100), "'nevpt2' needs about 1.. MB for 10 active"),
    ],
)
def test_what_cannot_fit_is_refused_at_the_start(task, message):
    with pytest.raises(flagcore.InputError, match=message):
        set_up(task)

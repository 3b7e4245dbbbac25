"""A spin-adapted matrix product state in block2. Only the worker process imports this."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyblock2.driver.core import DMRGDriver, MPOAlgorithmTypes, SymmetryTypes

from flagcore import ActiveHamiltonian, Array
from flagcore_dmrg.task import Files

_TAG = "KET"
_FEWEST_SITES = 4
_OUT_OF_REACH = 100.0


class Sweep(NamedTuple):
    """The lowest averaged energy of a pass from one end to the other, and its largest discarded weight."""

    energy: float
    discarded_weight: float


class Mps:
    """The lowest roots of a Hamiltonian whose orbitals are the sites. block2 allows one at a time."""

    def __init__(self, hamiltonian: ActiveHamiltonian, folder: Path, threads: int, memory: int) -> None:
        self._folder, self._weights, self.sweeps = folder, list(hamiltonian.weights), 0
        self._driver = driver = DMRGDriver(
            stack_mem=memory, scratch=str(folder), n_threads=threads, symm_type=SymmetryTypes.SU2
        )
        (alpha, beta), self._size = hamiltonian.electrons, len(hamiltonian.one_body)
        self._electrons = alpha + beta
        # block2 needs a few sites. Those that are added interact with nothing, and lie too high to be occupied.
        added = max(_FEWEST_SITES - self._size, 0)
        one_body, two_body = (np.pad(part, (0, added)) for part in (hamiltonian.one_body, hamiltonian.two_body))
        one_body += np.diag([0.0] * self._size + [_OUT_OF_REACH] * added)
        irreps = [*hamiltonian.orbital_irreps, *[0] * added]
        driver.initialize_system(len(one_body), alpha + beta, alpha - beta, hamiltonian.irrep or 0, irreps)
        # Nearly symmetric nuclei leave small integrals that symmetry forbids, which block2 would refuse.
        pairs = np.bitwise_xor.outer(irreps, irreps)
        one_body[pairs != 0] = two_body[np.not_equal.outer(pairs, pairs)] = 0
        self._mpo = driver.get_qc_mpo(one_body, two_body, algo_type=MPOAlgorithmTypes.Conventional, iprint=0)

    def close(self) -> None:
        self._driver.finalize()

    def randomise(self, bond_dimension: int) -> None:
        self._driver.bw.b.Random.rand_seed(1)
        self._ket = self._driver.get_random_mps(_TAG, bond_dimension, nroots=len(self._weights))
        self._set_weights()

    def load(self, files: Files) -> None:
        for name, content in files:
            content.tofile(self._folder / Path(name).name)
        self._ket = self._driver.load_mps(_TAG, len(self._weights))
        self._set_weights()

    def files(self) -> Files:
        self._ket.save_data()
        self._ket.info.save_data(str(self._folder / f"{_TAG}-mps_info.bin"))
        own = (path for path in self._folder.iterdir() if _TAG in path.name.replace("-mps", ".").split("."))
        return tuple((path.name, np.fromfile(path, np.uint8)) for path in sorted(own))

    def sweep(
        self, sites: int, bond_dimension: int, noises: list[float], residual: float, settled: float = 0.0
    ) -> list[Sweep]:
        """A sweep for each of `noises`, which optimises so many `sites` at a time to this `residual`.

        Without noise, they end once the energy changes by less than `settled`.
        """
        self._ket = self._driver.adjust_mps(self._ket, sites)[0]
        self._driver.dmrg(
            self._mpo,
            self._ket,
            n_sweeps=len(noises),
            tol=settled,
            bond_dims=[bond_dimension],
            noises=noises,
            thrds=[max(residual**2, noise / 10) for noise in noises],
            dav_max_iter=200,
            dav_def_max_size=max(20, 4 * len(self._weights)),
            store_wfn_spectra=False,
        )
        record = self._driver._dmrg  # as block2 documents
        self.sweeps += len(record.energies)
        # From a random state, the first sweep may not have room for all roots.
        energies = [
            float(np.dot(list(roots), self._weights)) if len(roots) == len(self._weights) else np.inf
            for roots in record.energies
        ]
        return [Sweep(*pair) for pair in zip(energies, record.discarded_weights, strict=True)]

    def densities(self) -> Iterator[tuple[Array, Array]]:
        """γ and Γ of each root."""
        driver, count, own = self._driver, len(self._weights), slice(self._size)
        for root in range(count):
            state = driver.split_mps(self._ket, root, "ROOT") if count > 1 else self._ket
            two_rdm = np.array(driver.get_2pdm(state).transpose(0, 3, 1, 2)[own, own, own, own])
            if self._electrons > 1:
                yield np.einsum("pqrr->pq", two_rdm) / (self._electrons - 1), two_rdm
            else:
                yield np.array(driver.get_1pdm(state)[own, own]), two_rdm

    def _set_weights(self) -> None:
        if len(self._weights) > 1:
            # A root of weight zero would be left out of the renormalised basis.
            self._ket.weights = self._driver.bw.VectorFP(np.maximum(self._weights, 0.05 * max(self._weights)))

"""The trajectory and the checkpoint of a geometry optimisation, each replaced whole after every step."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from flagcore import InputError, PathCheckpoint, SurfacePoint, write_file
from flagcore_nuclei.steps import Step, xyz_frame


@dataclass(frozen=True)
class Files:
    """`file` is the open `checkpoint`. `states` are those to follow from step 0, by number or name."""

    trajectory: str | Path | None
    checkpoint: str | Path | None
    file: PathCheckpoint | None
    states: tuple[int | str, ...]

    @property
    def _roots(self) -> tuple[int | str, ...]:
        """The file counts from 0."""
        return tuple(state if isinstance(state, str) else state - 1 for state in self.states)

    def stored_steps(self) -> list[Step]:
        if not (self.file and (data := self.file.data)):
            return []
        if data["roots"] != self._roots:
            raise InputError(
                f"the checkpoint {self.checkpoint} is of another job: they differ in root or crossing"
            )
        return [Step(**step) for step in data["steps"]]

    def save(self, steps: Sequence[Step], point: SurfacePoint, finished: bool) -> list[str]:
        """Write both, with the `point` of the last accepted step. Returns what could not be written."""
        molecule, faults = point.result.molecule, []
        assert molecule
        # The optimisation is worth more than either file.
        try:
            if self.file:
                self.file.save(point, {"roots": self._roots, "steps": [vars(step) for step in steps]}, finished)
        except OSError as error:
            faults.append(f"{self.checkpoint} could not be written: {error.strerror}")
        try:
            if self.trajectory:
                write_file(
                    self.trajectory, "".join(xyz_frame(molecule, step.geometry, str(step)) for step in steps)
                )
        except (OSError, InputError) as error:
            faults.append(f"{self.trajectory} could not be written: {getattr(error, 'strerror', error)}")
        return faults

"""What a run says about how its job was read."""

from flagcore.job.atom_tables import table_notes
from flagcore.job.job import Job
from flagcore.job.molecule import FileMolecule
from flagcore.job.point_charges import charge_notes


def job_notes(job: Job) -> list[str]:
    notes = list(job.molecule.notes) if isinstance(job.molecule, FileMolecule) else []
    notes += table_notes(job.basis, job.options.ecp, job.molecule.symbols)
    return notes + (charge_notes(job.keywords["point_charges"]) if job.options.point_charges else [])

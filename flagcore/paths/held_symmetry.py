"""The point group that a path holds."""

from dataclasses import dataclass, replace

from flagcore.base.errors import InputError
from flagcore.job.job import Job
from flagcore.models.symmetry.groups import PointGroup, job_groups
from flagcore.models.symmetry.sites import Sites
from flagcore.models.symmetry.transport import transported
from flagcore.setup.prepared import IntegralSetup


class LostSymmetry(InputError):
    """A geometry lacks the group of the points before."""


@dataclass(frozen=True)
class HeldSymmetry:
    """A group with its axes at these `sites`."""

    group: PointGroup
    sites: Sites

    @staticmethod
    def of(setup: IntegralSetup) -> "HeldSymmetry | None":
        if setup.occupations is None:
            return None
        return HeldSymmetry(setup.occupations.sectors.group, Sites.of_job(setup.job, setup.basis))

    def imposed_on(self, job: Job) -> Job:
        """The job in this group, turned with its molecule.

        That is an option only where it would find another.
        """
        sites = self.sites.at(job.molecule.geometry)
        if not (group := transported(self.group, self.sites, sites)):
            raise LostSymmetry(
                f"the geometry does not keep the {self.group.name} symmetry of the points before it; "
                "name a smaller group in 'symmetry', or leave that off"
            )
        if not job.options.point_group and group.is_same(next(job_groups(job, sites))):
            return job
        table = {"name": group.name, "axes": (group.axes.round(14) + 0).tolist()}
        return replace(job, keywords={**job.keywords, "point_group": table})

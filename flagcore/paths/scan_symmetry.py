"""The one point group of a scan, which is chosen before its first point."""

from collections.abc import Sequence
from itertools import chain

from flagcore.base.errors import InputError
from flagcore.base.linalg import Array
from flagcore.host.opening import host_basis
from flagcore.job.job import Job
from flagcore.models.symmetry.groups import PointGroup, job_groups, possible_groups
from flagcore.models.symmetry.sites import Sites
from flagcore.models.symmetry.transport import along, common_group


def scan_groups(
    job: Job, reference: Array, geometries: Sequence[Array]
) -> tuple[list[PointGroup], Sites, list[str]]:
    """At each geometry, the largest group that all have; the sites; and a note if the first has more.

    Its axes have the names that they have at the `reference` geometry, if that has the group too.
    """
    options, sites = job.options, Sites.of_job(job, host_basis(job))
    named, first = sites.at(reference), sites.at(geometries[0])
    if options.point_group:
        start, groups = named, list(job_groups(job, named))
    else:
        start, groups = first, list(job_groups(job, first))
    if not (found := common_group(groups, start, geometries)):
        raise InputError(_lacking(groups[0], start, geometries))
    if not options.point_group:
        found = common_group(possible_groups(named, found[0].name), named, geometries) or found
    if found[0].name == groups[0].name:
        return found, sites, []
    cause = _lacking(groups[0], start, geometries)
    for irrep in filter(
        None, chain([options.irrep], (g.irrep for g in options.groups), options.occupations or ())
    ):
        try:
            found[0].irrep(irrep)
        except InputError as error:
            raise InputError(f"{cause}; all its points have {found[0].name}, and {error}") from None
    return found, sites, [f"{cause}, so all its points are in {found[0].name}"]


def _lacking(group: PointGroup, start: Sites, geometries: Sequence[Array]) -> str:
    return f"point {len(along(group, start, geometries)) + 1} of the scan does not keep {group.name} symmetry"

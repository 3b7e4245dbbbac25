"""Opening a job in its host, and closing that again."""

from flagcore.job.basis import GaussianBasis
from flagcore.job.job import Job
from flagcore.protocols.abilities import Closeable
from flagcore.protocols.host import GaussianHost
from flagcore.protocols.probing import supports
from flagcore.protocols.registry import registry


def close_host(host: object) -> None:
    if supports(host, Closeable):
        host.close()


def host_basis(job: Job) -> GaussianBasis | None:
    """The functions and cores that the job's adapter gives it, without any integral."""
    host = registry().create("adapter", job.options.adapter).open(job.high_spin())
    try:
        return host.gaussian_basis() if supports(host, GaussianHost) else None
    finally:
        close_host(host)

"""`flagcore compare`."""

import argparse
import json
from functools import partial

from flagcore.base.errors import InputError
from flagcore.cli.streams import result_stream
from flagcore.cli.terminal import complain
from flagcore.host.gaussians import cross_overlap, same_frame
from flagcore.host.stored_orbitals import one_set
from flagcore.io.reading import read_orbitals
from flagcore.protocols.registry import registry
from flagcore.results.comparison import compare

_SHOWN = 10


def main(arguments: argparse.Namespace) -> int:
    try:
        gaussians = registry().gaussian_adapter()
        stored = [read_orbitals(path) for path in (arguments.a, arguments.b)]
        for each in stored:
            if not any(spin.any() for spin in each.occupations or ()):
                raise InputError(f"{each.origin} does not say which orbitals are occupied")
        (first_basis, first), (second_basis, second) = (
            (each.basis, one_set(gaussians, each)) for each in stored
        )
        if not same_frame(first_basis, second_basis, tolerance=0.5):
            raise InputError("the two files have different molecules, or the same one in different frames")
    except InputError as error:
        complain(str(error))
        return 2
    found = compare(first, second, cross_overlap(gaussians, first_basis, second_basis))
    say = partial(print, file=result_stream())
    if arguments.json:
        report = {
            "singular_values": found.singular_values.tolist(),
            "principal_angles": found.active_angles.tolist(),
            "total_difference": found.total_difference,
            "same": found.same,
            "verdict": found.verdict,
        }
        say(json.dumps(report))
        return 0
    say("singular values of the difference of the active densities:")
    say(" ", " ".join(f"{value:.4f}" for value in found.singular_values[:_SHOWN]) or "no active orbitals")
    say("principal angles between the active spaces, in degrees:")
    say(" ", " ".join(f"{angle:.1f}" for angle in found.active_angles) or "no active orbitals")
    say(f"largest singular value for the whole densities: {found.total_difference:.4f}")
    say(f"verdict: {found.verdict}")
    return 0

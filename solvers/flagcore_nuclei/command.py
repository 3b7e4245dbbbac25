"""`flagcore optimize`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import Any

from flagcore import CommandContext, InputError, Interrupted, Job, Result, write_file


class Optimize:
    def add_arguments(self, parser: ArgumentParser) -> None:
        nuclei = parser.add_argument_group("the geometry")
        nuclei.add_argument(
            "--crossing", metavar="I,J", help="find the lowest point where these two states meet, such as S0,T1"
        )
        nuclei.add_argument("--max-steps", type=int, default=100, metavar="N", help="by default 100")
        nuclei.add_argument("--convergence", default="normal", metavar="NAME", help="loose, normal or tight")
        nuclei.add_argument(
            "--no-displace",
            dest="displace",
            action="store_false",
            help="stay on a saddle of the energy, instead of going on downhill",
        )
        nuclei.add_argument(
            "--trajectory",
            type=Path,
            metavar="FILE.xyz",
            help="by default NAME.trajectory.xyz, beside the result",
        )
        nuclei.add_argument(
            "--final", type=Path, metavar="FILE.xyz", help="the last geometry; by default NAME.final.xyz"
        )

    def files(self, arguments: Namespace) -> dict[str, Path | None]:
        return {"final.xyz": arguments.final, "trajectory.xyz": arguments.trajectory}

    def run(self, context: CommandContext) -> Result:
        from flagcore_nuclei.steps import xyz_frame

        arguments = context.arguments
        assert context.job
        try:
            result = self.optimize(
                context.job,
                crossing=_pair(arguments.crossing),
                max_steps=arguments.max_steps,
                convergence=arguments.convergence,
                displace=arguments.displace,
                trajectory=context.files["trajectory.xyz"],
                observers=context.observers,
                executor=context.executor,
                checkpoint=context.checkpoint,
                restart=context.restart,
            )
        except Interrupted as interruption:
            if interruption.result is None:
                raise
            result = interruption.result
        if (data := result.optimization) and data["history"] and result.molecule:
            verdict = f"{'converged' if data['converged'] else 'NOT converged'} at step {data['step']}"
            comment = (
                f"{verdict}, largest force {data['largest_force']:.1e} Eh/bohr, {result.return_energy:.10f} Eh"
            )
            try:
                write_file(
                    context.files["final.xyz"], xyz_frame(result.molecule, result.molecule.geometry, comment)
                )
            except (OSError, InputError) as error:  # the result has the geometry too
                context.say(f"{context.files['final.xyz']} could not be written: {error}")
        return result

    def optimize(self, job: Job, **arguments: Any) -> Result:
        """What `flagcore.optimize` calls."""
        from flagcore_nuclei.driver import optimize

        return optimize(job, **arguments)


def _pair(text: str | None) -> tuple[int | str, ...] | None:
    if text is None:
        return None
    if len(words := [word.strip() for word in text.split(",")]) != 2 or not all(
        word.isalnum() for word in words
    ):
        raise InputError(
            f"--crossing takes the numbers or names of two states, such as 1,2 or S0,T1, not {text[:40]!r}"
        )
    return tuple(int(word) if word.isdecimal() and len(word) < 7 else word for word in words)

"""`mabwiser-bart compile`: compile every kernel now, as in a container's build."""

import argparse

from mabwiser_bart.cli.terminal import tell
from mabwiser_bart.compiling import compile_all


def run(args: argparse.Namespace) -> None:
    compile_all(args.jobs, progress=True)
    tell("The kernels are compiled for this kind of processor.")
    if args.json:
        print("[]")

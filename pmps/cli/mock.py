"""pmps mock: write a catalogue whose spectrum is known."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING

from pmps.mock.catalog import agreed_mock
from pmps.mock.model import BOXSIZE, NPARTICLES
from pmps.mock.sampling import KINDS
from pmps.mock.writing import write_mock

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-o", "--output", required=True, metavar="FILE", help=".h5 with velocities and masses, or .npy of positions")
    add("--nparticles", type=float, default=NPARTICLES, metavar="N", help="such as 1e8 (default: %(default)s)")
    add("--boxsize", type=float, nargs="+", default=BOXSIZE, metavar="L", help="one number or three (default: 600)")
    add("--seed", type=int, default=0, help="the same seed gives the same catalogue on any ranks (default: 0)")
    add("--kind", choices=KINDS, default="clustered", help="like matter at z = 1 (the default), or uniform")
    add("-q", "--quiet", action="store_true", help="show only errors")


def run(args: argparse.Namespace, comm: Intracomm) -> None:
    mock = agreed_mock(comm, args.nparticles, args.boxsize, args.seed, args.kind)
    write_mock(comm, mock, args.output)
    if comm.rank == 0 and not args.quiet:
        print(f"pmps: {mock.nparticles:,} {mock.kind} particles written to {args.output}", file=sys.stderr)

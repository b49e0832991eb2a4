"""Large jobs, and how time and memory grow. Needs 16 GB of memory and 13 GB of scratch space."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.harness import CORES, Contestant, Message, make_parser, save, write_mock


def run(path: Path, *, ranks: int = CORES, repeats: int = 1, **options: object) -> Message:
    """Streamed from the file, in a new process, so that the peak memory is this job's."""
    settings = {"boxsize": 600, "dtype": "float32", "threads": CORES // ranks or 1, **options}
    with Contestant("pmps", ranks=ranks) as contestant:
        replies = [contestant.measure(path, settings, streamed=True) for _ in range(repeats)]
    return replies[-1] | {"seconds": median(reply["seconds"] for reply in replies)}


def cost(reply: Message) -> Message:
    return {"seconds": reply["seconds"], "GiB": reply["memory"] / 2**30, "largest GiB": reply["largest_memory"] / 2**30}


def difference(reply: Message, reference: Message) -> float:
    """Of the monopole, in the bins that both have."""
    bins = min(len(reply["nmodes"]), len(reference["nmodes"]))
    return float(np.abs(np.divide(reply["poles"][0][:bins], reference["poles"][0][:bins]) - 1).max())


def full_sample(scratch: str) -> Message:
    """The paper's 1024³ particles on 200³."""
    path = write_mock(scratch, 1024**3, 600)
    single, double = (run(path, nmesh=200, dtype=dtype) for dtype in ("float32", "float64"))
    path.unlink()
    return {"float32": cost(single), "float64": cost(double), "difference": difference(single, double)}


def large_meshes(scratch: str) -> Message:
    """1024³ on two ranks, and more than 2³¹ cells on one. Both must agree with a small mesh on large scales."""
    path = write_mock(scratch, 10**7, 600)
    reference = run(path, nmesh=256, window="pcs", dtype="float64", kmax=0.6)
    replies = {
        "1024³": run(path, nmesh=1024, repeats=3),
        "1296³ on one rank": run(path, ranks=1, nmesh=1296, interlacing=1, repeats=3),
    }
    return {name: cost(reply) | {"difference": difference(reply, reference)} for name, reply in replies.items()}


def many_particles(scratch: str) -> Message:
    """More than 2³¹ rows on one rank: copies of a sample, stored in bytes, which must give the spectrum of one copy."""
    block = np.random.default_rng(0).integers(0, 250, (2**20, 3), np.uint8)
    paths = Path(scratch) / "one.npy", Path(scratch) / "many.npy"
    copies = 2**11 + 1
    np.save(paths[0], block)
    with paths[1].open("wb") as file:
        header = {"descr": "|u1", "fortran_order": False, "shape": (copies * len(block), 3)}
        np.lib.format.write_array_header_1_0(file, header)
        for _ in range(copies):
            block.tofile(file)
    options = {"boxsize": 250, "nmesh": 64, "dtype": "float64", "subtract_shotnoise": False, "window": "cic"}
    one, many = (run(path, ranks=1, **options) for path in paths)
    paths[1].unlink()
    return {"rows": copies * len(block), **cost(many), "difference": difference(many, one)}


def growth(scratch: str) -> Message:
    few, many = write_mock(scratch, 10**7, 600), write_mock(scratch, 10**8, 600)
    jobs = {
        "10⁷ on 256³": (few, {"nmesh": 256}),
        "10⁸ on 256³": (many, {"nmesh": 256}),
        "10⁷ on 512³": (few, {"nmesh": 512}),
        **{f"10⁷ on 512³, {grids} grids": (few, {"nmesh": 512, "interlacing": grids}) for grids in (4, 8)},
    }
    return {name: cost(run(path, repeats=3, **options)) for name, (path, options) in jobs.items()}


def x_order(scratch: str) -> Message:
    """On 8 ranks, so for memory alone. In the last file every rank's chunk goes to one rank at the same time."""
    path = write_mock(scratch, 10**8, 600)
    replies = {"random order": run(path, ranks=8, nmesh=256)}
    positions = np.load(path)
    positions = positions[np.argsort(positions[:, 0])]
    ordered = Path(scratch) / "ordered.npy"
    for name, sweeps in {"x order": 1, "x order in each rank's share": 8}.items():
        np.save(ordered, positions.reshape(-1, sweeps, 3).transpose(1, 0, 2).reshape(-1, 3))
        replies[name] = run(ordered, ranks=8, nmesh=256)
    return {
        name: {"largest GiB": cost(reply)["largest GiB"], "difference": difference(reply, replies["random order"])}
        for name, reply in replies.items()
    }


PARTS: dict[str, Callable[[str], Message]] = {
    part.__name__: part for part in (growth, x_order, large_meshes, full_sample, many_particles)
}


def main() -> None:
    parser = make_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=args.scratch) as scratch:
        for name in args.parts:
            result = PARTS[name](scratch)
            print(name, *(f"  {key}: {value}" for key, value in result.items()), sep="\n", flush=True)
            save(args.results / "limits.json", {name: result})


if __name__ == "__main__":
    main()

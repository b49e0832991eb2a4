"""Time to accuracy: each code's cheapest setting that keeps every bin within 0.1% of alias-free sums.

For each window and number of grids, the smallest mesh that passes is found by bisection on real measurements.
abacusutils' CIC is left out: it paints on one thread and needs a finer mesh than its TSC.
"""

import tempfile
from bisect import bisect_left
from itertools import product
from pathlib import Path
from statistics import median

import numpy as np

from benchmarks.harness import CORES, Contestant, Message, make_parser, save, write_mock
from benchmarks.truth import Truth, alias_free_spectrum
from pmps.theory.grids import lattice_limit

BOXSIZE, KMAX, TOLERANCE = 600.0, 1.0, 1e-3
SAMPLES = {"sparse": 241_330, "paper": 2_413_300, "dense": 10**8}
MESHES = (120, 128, 144, 160, 180, 192, 200, 216, 240, 256, 288, 320, 360, 384, 432, 480, 512, 576, 640)
FAMILIES = {"pmps": list(product(("cic", "tsc", "pcs"), (1, 2, 4))), "abacusutils": [("tsc", 1), ("tsc", 2)]}
EDGES = np.arange(0.5, KMAX * BOXSIZE / (2 * np.pi)) * 2 * np.pi / BOXSIZE


def options_of(code: str, setting: Message) -> Message:
    own = {"dtype": "float32", "threads": 1} if code == "pmps" else {"threads": CORES}
    return {"boxsize": BOXSIZE, "edges": EDGES.tolist(), "ells": [0], **own, **setting}


def trial(code: str, contestant: Contestant, path: Path, truth: Truth, setting: Message) -> Message:
    reply = contestant.measure(path, options_of(code, setting))
    power = np.array(reply["poles"][0]) - (0 if code == "pmps" else truth.shotnoise)
    error = np.abs(power / truth.power - 1).max() if reply["nmodes"] == truth.nmodes.tolist() else np.inf
    return {"setting": setting, "error": float(error), "seconds": reply["seconds"]}


def smallest_passing(code: str, contestant: Contestant, path: Path, truth: Truth, window: str, grids: int) -> Message:
    """Empty if no mesh of the list will do."""
    reach = lattice_limit(np.full(3, np.pi), grids, "bisection") if code == "pmps" else 1
    meshes = [nmesh for nmesh in MESHES if reach * np.pi * nmesh / BOXSIZE >= EDGES[-1]]
    trials = {}

    def passes(nmesh: int) -> bool:
        trials[nmesh] = trial(code, contestant, path, truth, {"window": window, "interlacing": grids, "nmesh": nmesh})
        return trials[nmesh]["error"] <= TOLERANCE

    first = bisect_left(meshes, True, key=passes)
    if first == len(meshes):
        return {}
    repeats = [trial(code, contestant, path, truth, trials[meshes[first]]["setting"]) for _ in range(3)]
    fastest = min(repeats, key=lambda found: found["seconds"])
    print(f"  {code} passes with {fastest}", flush=True)
    return fastest


def compare(contestants: dict[str, Contestant], path: Path, rounds: int) -> Message:
    truth = alias_free_spectrum(np.load(path, mmap_mode="r"), BOXSIZE, EDGES)
    best = {}
    for code, contestant in contestants.items():
        passing = filter(None, (smallest_passing(code, contestant, path, truth, *family) for family in FAMILIES[code]))
        best[code] = min(passing, key=lambda found: found["seconds"])
    laps = [
        {code: trial(code, contestants[code], path, truth, best[code]["setting"])["seconds"] for code in contestants}
        for _ in range(rounds + 1)
    ][1:]
    for code in contestants:
        best[code]["seconds"] = median(lap[code] for lap in laps)
    return best | {"ratio": median(lap["abacusutils"] / lap["pmps"] for lap in laps)}


def main() -> None:
    parser = make_parser(__doc__, peers=True)
    parser.add_argument("--samples", nargs="+", choices=SAMPLES, default=list(SAMPLES))
    parser.add_argument("--rounds", type=int, default=3)
    args = parser.parse_args()
    with (
        tempfile.TemporaryDirectory(dir=args.scratch) as scratch,
        Contestant("pmps", ranks=CORES) as ours,
        Contestant("abacusutils", python=args.peers) as theirs,
    ):
        for name in args.samples:
            path = write_mock(scratch, SAMPLES[name], BOXSIZE)
            result = compare({"pmps": ours, "abacusutils": theirs}, path, args.rounds)
            print(name, *(f"  {key}: {value}" for key, value in result.items()), sep="\n", flush=True)
            save(args.results / "accuracy.json", {name: {"nparticles": SAMPLES[name], **result}})


if __name__ == "__main__":
    main()

"""Which mocks a suite has, and its settings.

Mocks are only ever appended, so each keeps its number and its result's name. A change is a new numbered file
that only one job can create; a job that loses the race reads the winner's and tries again.
"""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pmps.errors import PmpsError
from pmps.suite.documents import create_document, read_document
from pmps.suite.mocks import distinct_mocks, file_stems, short_names

_KIND = "suite"


class Mock(NamedTuple):
    path: str  # absolute, as the user named it
    first_file: str  # real path, the same by whatever name or piece the catalogue is given
    stem: str  # of its files in the suite's directory
    merged: bool = False  # it has turned out to be a piece of an earlier mock, and no longer counts


class Manifest(NamedTuple):
    options: dict[str, Any]
    mocks: list[Mock]


def read_manifest(directory: Path) -> Manifest:
    _, manifest = _latest(directory)
    if manifest is None:
        raise PmpsError(f"{directory} holds no suite. Give the --outdir of a 'pmps suite' that has started.")
    return manifest


def enrol(
    directory: Path, paths: Sequence[str], options: dict[str, Any], *, has_results: bool, overwrite: bool
) -> tuple[Manifest, list[int]]:
    """Add the mocks that are new. Returns the manifest, and the numbers of the mocks that `paths` name."""
    found = distinct_mocks(paths, options.get("format"))
    while True:
        generation, recorded = _latest(directory)
        mocks = recorded.mocks if recorded else []
        if recorded and recorded.options != options and not overwrite:
            if has_results:
                raise PmpsError(
                    f"{directory} holds results made with other settings: {differences(recorded.options, options)}. "
                    "Use another --outdir, or add --overwrite to measure them all again."
                )
            mocks = []  # a false start
        manifest, numbers = _extended(Manifest(options, mocks), found)
        if manifest == recorded:
            return manifest, numbers
        content = {"options": options, "mocks": [mock._asdict() for mock in manifest.mocks]}
        create_document(_path(directory, generation + 1), _KIND, content)
        if _read(_path(directory, generation + 1)) == manifest:
            return manifest, numbers


def differences(before: dict[str, Any], now: dict[str, Any]) -> str:
    return "; ".join(
        f"{name} was {before.get(name, 'the default')!s:.80} and is now {now.get(name, 'the default')!s:.80}"
        for name in {**before, **now}
        if before.get(name) != now.get(name)
    )


def _extended(manifest: Manifest, found: dict[str, list[str]]) -> tuple[Manifest, list[int]]:
    # A name may lead to other files than before: it was mended, or it is a link that has moved.
    mocks = [mock._replace(first_file=found[mock.path][0]) if mock.path in found else mock for mock in manifest.mocks]
    known = defaultdict(list)
    for number, mock in enumerate(mocks):
        known[mock.first_file].append(number)
    numbers, new = [], []
    for path, files in found.items():
        matches = sorted({number for file in files for number in known[file]})
        for number in matches:
            mocks[number] = mocks[number]._replace(merged=number != matches[0])
        if matches:
            numbers.append(matches[0])
        else:
            new.append(path)
    numbers += range(len(mocks), len(mocks) + len(new))
    names = short_names([mock.path for mock in mocks] + new)[len(mocks) :]
    stems = file_stems(names, [mock.stem for mock in mocks])
    mocks += [Mock(path, found[path][0], stem) for path, stem in zip(new, stems, strict=True)]
    return Manifest(manifest.options, mocks), sorted(set(numbers))


def _latest(directory: Path) -> tuple[int, Manifest | None]:
    stems = (file.stem for file in _path(directory, 0).parent.glob("*.json"))
    generation = max((int(stem) for stem in stems if stem.isdecimal()), default=0)
    return generation, _read(_path(directory, generation)) if generation else None


def _read(path: Path) -> Manifest | None:
    content = read_document(path, _KIND, "options", "mocks")
    return None if content is None else Manifest(content[0], [Mock(**mock) for mock in content[1]])


def _path(directory: Path, generation: int) -> Path:
    return directory / "manifest" / f"{generation}.json"

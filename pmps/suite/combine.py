"""From a suite's directory to its covariance."""

import warnings
from pathlib import Path
from typing import Any

from pmps.covariance import Covariance
from pmps.errors import PmpsError, PmpsWarning
from pmps.spectrum import Spectrum
from pmps.suite.mocks import distinct_mocks
from pmps.suite.status import Status
from pmps.suite.store import result_stems


def combine_suite(directory: Path, allow_missing: bool, **cuts: Any) -> Covariance:
    """`cuts` are the keyword arguments of `Covariance.from_spectra`."""
    status = Status(directory)
    if mixed := [found.cause for found in status.findings if found.other_settings]:
        raise PmpsError(f"the settings are mixed. {mixed[0]} Run the suite with --overwrite, or delete that result.")
    missing = [status.names[number] for number in status.unfinished]
    if len(missing) == len(status.mocks) or (missing and not allow_missing):
        cure = ", or add --allow-missing to go on without the rest" * (len(missing) < len(status.mocks))
        raise PmpsError(f"the suite in {directory} is not finished. Run it again{cure}.\n{status.report()}")

    notes = [f"{len(missing):,} of {len(status.mocks):,} mocks are left out: {status.counts()}."] * bool(missing)
    if strays := sorted(result_stems(directory) - {mock.stem for mock in status.mocks}):
        notes.append(f"{len(strays):,} files in {directory / 'results'} are not of this suite, such as {strays[0]}.h5.")
    for message in notes:
        warnings.warn(message, PmpsWarning, stacklevel=2)
    spectra = _distinct_spectra(status)
    combined = Covariance.from_spectra(spectra.values(), list(spectra), **cuts)
    options = next(iter(spectra.values())).attrs["suite"]["options"]
    combined.attrs.update(options=options, missing=missing, warnings=notes + combined.attrs["warnings"])
    return combined


def _distinct_spectra(status: Status) -> dict[str, Spectrum]:
    """Pieces that were all unreadable were enrolled one by one. Once mended they are one snapshot, to count once."""
    spectra = {
        name: found.spectrum for name, found in zip(status.names, status.findings, strict=True) if found.spectrum
    }
    first_with: dict[str, Spectrum] = {}
    for name, spectrum in list(spectra.items()):
        origin = spectrum.attrs["suite"]
        first = first_with.setdefault(origin["fingerprints"]["mock"], spectrum)
        paths = [first.attrs["suite"]["mock"], origin["mock"]]
        if first is not spectrum and len(distinct_mocks(paths, origin["options"].get("format"))) == 1:
            del spectra[name]
    return spectra

"""Named arrays in `.npz` and MATLAB files. Sizes are read before any data, and nothing is unpickled."""

import abc
import contextlib
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from irs_wpcn.support.errors import InputError
from irs_wpcn.support.files import atomic_path

Shape = tuple[int, ...]
SUFFIXES = (".npz", ".mat")
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_MATLAB_NUMBERS = (
    "double",
    "single",
    "sparse",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)


class ArrayFile(abc.ABC):
    """An open file."""

    shapes: dict[str, Shape]
    """Every variable, with its shape as the program that saved it showed it."""

    @abc.abstractmethod
    def read(self, name: str) -> np.ndarray:
        """Load one variable."""


class _Npz(ArrayFile):
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self.shapes, self._types = archive, {}, {}
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    old = np.lib.format.read_magic(file) == (1, 0)
                    header = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(file)
                self.shapes[member[:-4]], _, self._types[member[:-4]] = header

    def read(self, name: str) -> np.ndarray:
        if self._types[name].hasobject:
            raise InputError(f"{name} is a pickled object array, which is never loaded; save it as a numeric array")
        if self._types[name].kind not in "biufc":
            raise InputError(f"{name} must hold numbers, not {self._types[name]}")
        with self._archive.open(f"{name}.npy") as file:
            return np.lib.format.read_array(file, allow_pickle=False)


class _Matlab5(ArrayFile):
    def __init__(self, file: Any) -> None:
        import scipy.io

        self._file, listing = file, scipy.io.whosmat(file)
        self.shapes = {name: shape for name, shape, _ in listing}
        self._classes = {name: kind for name, _, kind in listing}

    def read(self, name: str) -> np.ndarray:
        import scipy.io

        _check_class(name, self._classes[name])
        array = scipy.io.loadmat(self._file, variable_names=[name])[name]
        return array.toarray() if hasattr(array, "toarray") else array


class _Matlab73(ArrayFile):
    """HDF5, in which MATLAB stores the axes reversed and complex numbers as (real, imag) records."""

    def __init__(self, file: Any) -> None:
        import h5py

        # A link or a virtual dataset would read some other file.
        self._items = {name: file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)}
        self.shapes = {name: (getattr(item, "shape", None) or ())[::-1] for name, item in self._items.items()}

    def read(self, name: str) -> np.ndarray:
        item = self._items[name]
        kind = item.attrs.get("MATLAB_class", "double")
        _check_class(name, kind.decode() if isinstance(kind, bytes) else kind)
        if not hasattr(item, "dtype") or item.is_virtual or item.external or item.dtype.itemsize > 16:
            raise InputError(f"{name} must be a full numeric array stored in this file")
        array = np.asarray(item[()])
        return (array["real"] + 1j * array["imag"] if array.dtype.names else array).T


def _check_class(name: str, matlab_class: str) -> None:
    if matlab_class not in _MATLAB_NUMBERS:
        raise InputError(f"{name} is a MATLAB {matlab_class}, not a numeric array")


@contextlib.contextmanager
def open_arrays(path: Path) -> Iterator[ArrayFile]:
    """Open `path` by what it holds, whatever its suffix."""
    with path.open("rb") as file:
        head = file.read(520)
        file.seek(0)
        if head.startswith(b"PK"):
            with zipfile.ZipFile(file) as archive:
                yield _Npz(archive)
        elif _HDF5_MARK in (head[:8], head[512:]):
            import h5py

            with h5py.File(file) as hdf5:
                yield _Matlab73(hdf5)
        elif head[126:128] in (b"IM", b"MI"):
            yield _Matlab5(file)
        else:
            found = (
                "empty" if not head else "a single .npy array" if head.startswith(b"\x93NUMPY") else "in another format"
            )
            raise InputError(f"not a NumPy .npz or MATLAB .mat (v5 to v7.3) file: it is {found}")


def write_arrays(path: Path, arrays: dict[str, Any]) -> None:
    """Write `.npz` or `.mat` (v5, compressed), by the suffix, atomically."""
    with atomic_path(path) as temporary:
        if path.suffix.lower() == ".npz":
            np.savez(temporary, **arrays)
        else:
            import scipy.io

            scipy.io.savemat(temporary, arrays, do_compression=True, oned_as="column")

"""The container: a zip of one JSON manifest and named arrays of numbers. Reading it runs no code."""

import json
import math
import re
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from rkhs_pi_agent.numerics.arrays import Array

FORMAT, VERSION = "rkhs-pi-agent", 3
MANIFEST, SUFFIX = "manifest.json", ".npy"
HEADER_BYTES = 128  # of each .npy member
NUMBER_KINDS = "fiub"


@dataclass(frozen=True)
class SizeLimits:
    """In bytes. They keep a damaged or hostile file from exhausting memory."""

    manifest: int = 16 * 2**20
    arrays: int = 1280 * 2**20  # all together: the largest buffer, and room for the policy and models
    inflated: int = 64 * 2**20  # the agent stores members plainly; this allows for a user who re-zipped them


LIMITS = SizeLimits()

Manifest = dict[str, Any]


def write(file: IO[bytes], content: Manifest, arrays: Mapping[str, Array]) -> None:
    """The bytes depend on the arguments alone: members carry no date."""
    header = {"format": FORMAT, "version": VERSION}
    manifest = json.dumps(header | content | {"arrays": list(arrays)}, separators=(",", ":"))
    size = sum(array.nbytes + HEADER_BYTES for array in arrays.values())
    if len(manifest) > LIMITS.manifest or size > LIMITS.arrays:
        raise ValueError("this agent is too large for a model file: lower rank or buffer_size")
    if others := [name for name, array in arrays.items() if array.dtype.kind not in NUMBER_KINDS]:
        raise TypeError(f"a model file holds only arrays of numbers, and {others[0]} is not one")
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo(MANIFEST), manifest)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(name + SUFFIX), "w") as member:
                np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)


def read(file: IO[bytes]) -> tuple[Manifest, dict[str, Array]]:
    """The manifest and arrays of a file of any version so far. Raises ValueError, with the cause, for any other."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = _members(archive)
            _check_members(members)
            manifest = _checked(json.loads(archive.open(members.pop(MANIFEST)).read(LIMITS.manifest)))
            names = [name.removesuffix(SUFFIX) for name in members]
            listed = ["numbers"] if manifest["version"] == 1 else manifest.get("arrays")
            if not isinstance(listed, list) or sorted(names) != sorted(map(str, listed)):
                raise ValueError("it is corrupted: its arrays are not those that it lists; restore it from a copy")
            return manifest, {name: _array(archive, members[name + SUFFIX]) for name in names}
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        KeyError,
        OSError,
        RuntimeError,
        UnicodeError,
        json.JSONDecodeError,
    ) as error:
        raise ValueError(f"it is truncated, corrupted or not a zip ({error}); restore it from a copy") from error


def _members(archive: zipfile.ZipFile) -> dict[str, zipfile.ZipInfo]:
    """By name, without what unpacking and zipping again adds: folders, an outer one, and a desktop's own files."""
    members = {}
    for each in archive.infolist():
        name = each.filename.replace("\\", "/")
        if not re.search(r"/$|(^|/)(\.DS_Store|\._[^/]*)$", name):
            members[name] = each
    outer = min((name.removesuffix(MANIFEST) for name in members if f"/{name}".endswith(f"/{MANIFEST}")), default="")
    return {name.removeprefix(outer): each for name, each in members.items()}


def _check_members(members: Mapping[str, zipfile.ZipInfo]) -> None:
    if MANIFEST not in members:
        origin = "Stable-Baselines3" if "policy.pth" in members else "another program"
        raise ValueError(f"it was not written by RKHSPI.save, but by {origin}; load it there")
    if any(each.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for each in members.values()):
        raise ValueError("it is corrupted, or was re-zipped with an unusual method; use the original file")
    arrays = [each for name, each in members.items() if name != MANIFEST]
    for what, parts, limit in (
        ("manifest is", [members[MANIFEST]], LIMITS.manifest),
        ("arrays are", arrays, LIMITS.arrays),
        ("compressed arrays are", [each for each in arrays if each.compress_type], LIMITS.inflated),
    ):
        if sum(max(each.file_size, each.compress_size) for each in parts) > limit:
            raise ValueError(f"its {what} over the limit of {limit >> 20} MiB; use the original file")


def _checked(manifest: Any) -> Manifest:
    if not isinstance(manifest, dict) or manifest.get("format") != FORMAT:
        raise ValueError("it was not written by RKHSPI.save, but by another program; load it there")
    if manifest.get("version") not in range(1, VERSION + 1):
        raise ValueError(
            f"it has format version {manifest.get('version')!r}, and this release reads up to {VERSION}; "
            "upgrade rkhs-pi-agent"
        )
    return manifest


def _array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Array:
    """`numpy.load` would allocate whatever the header claims, so that is checked against the member's size first."""
    with archive.open(entry) as member:
        try:
            np.lib.format.read_magic(member)
            shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
        except Exception as error:  # NumPy parses the header as a Python literal, and passes on what that raises
            raise ValueError("an array header is corrupted; restore it from a copy") from error
        if dtype.kind not in NUMBER_KINDS:
            raise ValueError("it holds pickled or other data where numbers belong; do not trust its source")
        size = entry.file_size - member.tell()
        if math.prod(shape) * dtype.itemsize != size:
            raise ValueError(f"an array header claims shape {shape} for {size:,} bytes; restore it from a copy")
        return np.frombuffer(member.read(size), dtype).copy().reshape(shape, order="F" if fortran else "C")

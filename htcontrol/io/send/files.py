"""Find the transport files of each package in a folder or a zip, and open them."""

import hashlib
import io
import os
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePath, PurePosixPath
from typing import Any

import pandas as pd

from htcontrol.arguments import listing
from htcontrol.errors import DataError, Note
from htcontrol.io.binary import check_size, reading
from htcontrol.io.reading import read_bytes
from htcontrol.io.sas import TRANSPORT, read_sas

_DOMAINS = ("dm", "tx", "ds", "ex", "ta", "ts", "mi", "tf", "tumor")


@dataclass
class Files:
    """The files of one package, by domain. `where` names it in messages."""

    where: str
    contents: dict[str, bytes]
    notes: list[Note] = field(default_factory=list)

    def name(self, domain: str) -> str:
        """Name one file."""
        return self.where if self.where.lower().endswith(".xpt") else f"{self.where}/{domain}.xpt"

    def read(
        self, domain: str, needed: Sequence[str], optional: Sequence[str] = ()
    ) -> pd.DataFrame:
        """Return some columns, with text trimmed. An absent domain has no rows."""
        if domain not in self.contents:
            return pd.DataFrame(columns=[*needed, *optional], dtype=object)
        try:
            if not self.contents[domain].startswith(TRANSPORT):
                raise DataError("It is not a SAS transport file. Export it again.")
            frame = read_sas(self.contents[domain], None, None, []).rename(columns=str.upper)
        except DataError as error:
            raise DataError(f"{self.name(domain)}: {error}") from None
        if lacking := [name for name in needed if name not in frame]:
            raise DataError(
                f"{self.name(domain)} has no column {listing(lacking)}. Export it whole."
            )
        frame = frame.reindex(columns=[*needed, *optional], fill_value="")
        text = [name for name in frame if frame[name].dtype.kind not in "biuf"]
        return frame.assign(
            **{name: frame[name].fillna("").astype(str).str.strip().astype(object) for name in text}
        )

    def refuse(self, domain: str, bad: pd.Series, problem: str) -> None:
        """Raise for the first marked animal, in a mask that is indexed by their ids."""
        if bad.any():
            more = f" So do {bad.sum() - 1} more." * int(bad.sum() > 1)
            raise DataError(f"{self.name(domain)}: animal {bad.idxmax()!r} {problem}{more}")

    def checksums(self) -> dict[str, str]:
        """Return each file's SHA-256."""
        return {
            self.name(d): hashlib.sha256(content).hexdigest()
            for d, content in self.contents.items()
        }


def _domain(path: PurePath) -> str | None:
    wanted = path.suffix.lower() == ".xpt" and path.stem.lower() in _DOMAINS
    return path.stem.lower() if wanted and "__MACOSX" not in path.parts else None


def is_package(source: str) -> bool:
    """Whether a path is for `read_send`, and not for `read_table`."""
    path = Path(source)
    return path.is_dir() or (
        path.is_file() and (path.suffix.lower() == ".zip" or _domain(path) == "tumor")
    )


def find_files(source: Any) -> Iterator[Files]:
    """Yield each package under a path. Nothing is unpacked to the disk under its own name."""
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"source must be a path, or a list of paths, not a {type(source).__name__}."
        )
    path = Path(source).expanduser()
    label = path.resolve().name
    if path.is_dir():
        found = {file.relative_to(path): file for file in sorted(path.rglob("*")) if _domain(file)}
        yield from _grouped(label, found, read_bytes)
    elif (content := read_bytes(path)).startswith(TRANSPORT):
        yield Files(label if label.lower().endswith(".xpt") else f"{label}.xpt", {"tumor": content})
    else:
        with (
            reading(f"a zip of SEND files, {label!r}"),
            zipfile.ZipFile(io.BytesIO(content)) as archive,
        ):
            members = {
                PurePosixPath(m.filename): m
                for m in sorted(archive.infolist(), key=lambda member: member.filename)
                if _domain(PurePosixPath(m.filename))
            }
            check_size(sum(member.file_size for member in members.values()), " unpacked")
            packages = list(_grouped(label, members, archive.read))
        yield from packages


def _grouped(label: str, found: Mapping[Any, Any], read: Callable[[Any], bytes]) -> Iterator[Files]:
    if not found:
        raise DataError(
            f"{label!r} holds no SEND files, such as dm.xpt and mi.xpt, and no tumor.xpt."
        )
    folders: dict[PurePath, dict[str, Any]] = {path.parent: {} for path in found}
    for path, member in found.items():
        folders[path.parent][path.stem.lower()] = member
    whole = any("dm" in members for members in folders.values())
    for folder, members in folders.items():
        # A submission may hold the same study twice: as SEND, and as a tumor.xpt made from it.
        if whole and len(members) > 1:
            members.pop("tumor", None)
        if not (whole and set(members) == {"tumor"}):
            name = "/".join([label, *folder.parts])
            yield Files(name, {domain: read(member) for domain, member in members.items()})

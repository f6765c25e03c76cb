"""Which columns of a file to read, and the progress of reading them."""

import os
import threading
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import BinaryIO

from semopy_align.data.letter_case import alike, spelling
from semopy_align.errors import nearest
from semopy_align.support.progress import Stage, stage


def matching(wanted: Hashable, names: Iterable[str]) -> list[str]:
    """The column of that name, or those that a pattern such as 'W_FSTURWT*' stands for."""
    names = list(names)
    if wanted in names:
        return [str(wanted)]
    return [name for name in names if fnmatchcase(name, str(wanted))]


@dataclass(frozen=True)
class Selection:
    """The columns to read.

    Attributes:
        needed: Names and patterns, or a function from the file's names to them. None is all.
        optional: Names that are read if the file has them.
    """

    needed: Sequence[Hashable] | Callable[[Sequence[str]], Sequence[Hashable]] | None = None
    optional: Sequence[Hashable] = ()

    def including(self, more: Sequence[Hashable]) -> Selection:
        needed = self.needed
        if callable(needed):
            return replace(self, needed=lambda names: [*needed(names), *more])
        return self if needed is None else replace(self, needed=[*needed, *more])

    def names(self, names: Sequence[str]) -> Sequence[Hashable]:
        """The names and patterns that were asked for, of a file with these columns."""
        return self.needed(names) if callable(self.needed) else self.needed or ()

    def among(self, names: Sequence[str]) -> list[str]:
        """In the file's order, and at least one, which tells the number of rows.

        In place of a name that the file lacks come those in another letter case, or else the
        nearest, which an error can then suggest.
        """
        if self.needed is None:
            return list(names)
        chosen = {spelling(name, names) for name in self.optional}
        for wanted in self.names(names):
            chosen.update(matching(wanted, names) or alike(wanted, names) or nearest(wanted, names))
        return [name for name in names if name in chosen] or list(names[:1])

    @contextmanager
    def opened(self, path: Path) -> Iterator[BinaryIO]:
        """The file, with a bar that follows a library as it reads."""
        done = threading.Event()

        def follow(descriptor: int, bar: Stage) -> None:
            while not done.wait(0.2):
                bar.done = os.lseek(descriptor, 0, os.SEEK_CUR) // 2**20

        with (
            stage(f"Reading {path.name} (MB)", path.stat().st_size // 2**20) as bar,
            path.open("rb") as file,
        ):
            watcher = threading.Thread(target=follow, args=[file.fileno(), bar], daemon=True)
            watcher.start()
            try:
                yield file
            finally:
                done.set()
                watcher.join()


ALL = Selection()

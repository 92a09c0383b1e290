"""Put a result folder in place, so that it appears whole or not at all.

A new folder appears by one rename. In an existing one, only caravan's own files are replaced, so
the folder itself and the user's files are never touched. Those renames begin once all new files are
on disk and marked as ready. Any later run that finds them interrupted completes them.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from caravan_cli.base import portable
from caravan_cli.base.errors import CaravanError
from caravan_cli.writers import atomic
from caravan_cli.writers.folder import SUMMARY, read_manifest

Files = Iterable[tuple[str, Iterable[bytes]]]

_MUST_SET_ASIDE = portable.IS_WINDOWS
_moving: dict[Path, Path] = {}


def publish(target: Path, files: Files) -> None:
    """Write a result folder. `files` yields the name and the content of each file."""
    final = portable.resolved(target)
    with atomic.explained(target), atomic.staged(_workplace(final), final.name) as staging:
        staging.mkdir()
        if final.is_dir():
            staging.chmod(0o700)  # the folder may be private
        atomic.write_durably((staging / name, chunks, final / name) for name, chunks in files)
        atomic.flush_folder(staging)
        if not _appear(staging, final):
            _replace_files(staging, final, target)


def owned_files(folder: Path) -> set[str]:
    """Return the files that a rerun may replace. Raise an error if the folder is not caravan's."""
    if not (folder := portable.extended(folder)).exists():
        return set()
    with portable.locked(folder):
        return _owned(folder)


def recover(folder: Path) -> None:
    """Complete or remove the work of killed runs that were writing in this folder, or to it."""
    for ready, name in atomic.sweep(folder):
        final = folder if portable.resolved(folder).name == name else folder / name
        final = portable.extended(final)
        with suppress(OSError, CaravanError), portable.locked(final):
            _move_in(ready, final)


def wind_up() -> None:
    """Finish the renames that have begun and discard the rest, after an interrupt."""
    for ready, final in list(_moving.items()):
        with suppress(OSError):
            _move_in(ready, final)
    atomic.discard_unfinished()


def _workplace(final: Path) -> Path:
    """Return where to stage the files, which is beside the folder if that is possible."""
    if final.is_dir() and (os.path.ismount(final) or not os.access(final.parent, os.W_OK)):
        return final
    return final.parent


def _appear(staging: Path, final: Path) -> bool:
    """Rename the staged folder into place, and return False if the target exists."""
    if final.exists():
        return False
    try:
        portable.rename(staging, final)
    except OSError:
        if final.is_dir():  # another run came first
            return False
        raise
    atomic.flush_folder(final.parent)
    return True


def _replace_files(staging: Path, final: Path, target: Path) -> None:
    """Move the staged files into the existing folder `final`, which the user named `target`."""
    ready = staging.with_suffix(".ready")
    with portable.locked(final):
        owned = _owned(final, besides=staging)
        for entry in staging.iterdir():
            place = final / entry.name
            if place.is_dir() or (entry.name not in owned and os.path.lexists(place)):
                raise CaravanError(
                    f"{place} is not caravan's own and would be overwritten; move it away."
                )
        _moving[ready] = final
        try:
            portable.rename(staging, ready)
            if _MUST_SET_ASIDE and (held := _set_aside(owned, final, ready)):
                portable.rename(ready, staging)
                raise atomic.in_use(target / held)
            _move_in(ready, final)
        finally:
            del _moving[ready]


def _set_aside(names: set[str], final: Path, ready: Path) -> str | None:
    """Move all these files out of a folder. If one is in use, move none, and return its name.

    Windows refuses to replace a file that is open, so no new file may go in until all can.
    """
    aside, moved = ready / "earlier", list[str]()
    aside.mkdir()
    for name in sorted(names, key=lambda name: (name == SUMMARY, name)):
        try:
            portable.rename(final / name, aside / name)
            moved.append(name)
        except FileNotFoundError:
            continue
        except OSError:
            for each in moved:
                portable.rename(aside / each, final / each)
            return name
    return None


def _move_in(ready: Path, final: Path) -> None:
    """Move ready files into a folder. This is safe to repeat.

    The summary goes last, so that it never lists files that are not there.
    """
    if (ready / SUMMARY).exists():
        names = read_manifest(ready).sizes
        if (final / SUMMARY).exists():
            for name in read_manifest(final).sizes.keys() - names.keys():
                if not (final / name).is_dir():
                    (final / name).unlink(missing_ok=True)
        for name in (*names, SUMMARY):
            with suppress(FileNotFoundError):
                portable.rename(ready / name, final / name)
        atomic.flush_folder(final)
    atomic.remove(ready)


def _owned(folder: Path, besides: Path | None = None) -> set[str]:
    if folder.is_dir() and all(entry == besides for entry in folder.iterdir()):
        return set()
    try:
        return {SUMMARY, *read_manifest(folder).sizes}
    except CaravanError:
        raise CaravanError(
            f"{folder} exists and is not a result that this caravan can replace; "
            "move it, or name another `--out-dir`."
        ) from None

"""Check and write the single files that a command produces, without ever replacing an input."""

from collections.abc import Iterable
from pathlib import Path

from caravan_cli.base import portable
from caravan_cli.base.errors import UsageError
from caravan_cli.commands.console import at_interrupt
from caravan_cli.readers.source import identities, identity, stem
from caravan_cli.writers import atomic


def check_output(output: Path, inputs: Iterable[str], *more_suffixes: str) -> None:
    """Raise an error if `-o` cannot be written. Call this before any work is done."""
    if output.is_dir():
        raise UsageError(f"`-o {output}` is a folder; name a file, or use `--out-dir`.")
    special = is_stream(output) or output.parent == Path("/dev")
    suffixes = (".csv", ".tsv", ".npy", *more_suffixes)
    if not special and output.suffix.lower() not in suffixes:
        raise UsageError(
            f"`-o {output}` has no known format; end it in {', '.join(suffixes)}, or use -."
        )
    _spare_inputs(output, inputs)


def is_stream(output: Path) -> bool:
    """Return whether the output is standard output, a pipe or a device."""
    return str(output) == "-" or atomic.is_stream(output)


def picture_base(name: str, output: Path | None) -> Path:
    """Return the path after which pictures are named: the output file, or else the input."""
    if output is None or is_stream(output):
        return Path(portable.unreserved(stem(name)))
    return output.with_suffix("")


def save(path: Path, chunks: Iterable[bytes], inputs: Iterable[str]) -> str:
    """Write the file, and return its name for the summary."""
    _spare_inputs(path, inputs)
    at_interrupt(atomic.discard_unfinished)
    atomic.sweep(path.parent)
    atomic.write_file(path, chunks)
    return str(path)


def _spare_inputs(output: Path, inputs: Iterable[str]) -> None:
    if identity(output) in identities(inputs):
        raise UsageError(f"{output} is an input and would be overwritten; choose another name.")

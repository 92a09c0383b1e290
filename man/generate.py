"""Write the man pages and the Python keywords: python man/generate.py [--check]."""

import sys
import textwrap
from pathlib import Path

import python_keywords
import typer.main

from caravan_cli import __version__
from caravan_cli.commands.app import NAMES, build_app, command_named

RELEASE_DATE = "2027-01-02"
FOLDER = Path(__file__).parent / "man1"
EXAMPLES = {name: command_named(name).examples for name in NAMES}

USAGE = {
    "denoise": "[INPUT]...",
    "peaks": "[INPUT]...",
    "fit": "[INPUT]... --model FORMULA",
    "simulate": "SIGNAL",
    "compare": "[INPUT]",
    "diagnose": "[INPUT]...",
}
FILES = {
    "denoise": {
        "NAME.caravan/estimate.csv": "The columns x, observed, estimate, sd, lower and upper.",
        "NAME.caravan/coefficients.csv": "The posterior of each wavelet coefficient.",
        "NAME.caravan/peaks.csv, integrals.csv": "With --peaks, --dips or --integrate.",
        "NAME.caravan/plot.png, plot.html": "With --plot, or --plot-format html.",
        "NAME.caravan/summary.json": "Settings, noise, warnings and convergence statistics.",
        "NAME.caravan/draws.npz": "The draws of the chains.",
        "batch.csv": "After a batch: each input's status, noise, convergence and error.",
    },
    "peaks": {
        "NAME.caravan/peak_table.csv": "With --out-dir or --plot: the table, in a result folder.",
        "NAME.caravan/plot.png, plot.html": "With --plot, or --plot-format html.",
    },
    "fit": {
        "NAME.caravan/fit.csv": "With --out-dir or --plot: the table, in a result folder.",
        "NAME.caravan/fit_curve.csv": "There too: the model and the residual in each row.",
        "NAME.caravan/plot.png": "With --plot.",
    },
    "simulate": {"NAME.simulation.png": "With --plot: the noisy signal and the truth."},
    "compare": {
        "NAME.estimates.csv": "Each method's estimate, side by side.",
        "NAME.comparison.csv, paper.study.csv": "With --out-dir: the table.",
        "NAME.comparison.png, paper.study.png": "With --plot: the methods and their errors.",
    },
    "diagnose": {
        "diagnosis.json": "With --out-dir: the whole report.",
        "NAME.chains-LEVEL.png, NAME.residual.png, NAME.levels.png": "With --plot.",
    },
}
STATUSES = {
    "0": "Done, perhaps with warnings.",
    "1": "An input failed. In a batch, the others were done first.",
    "2": "Wrong usage.",
    "3": "From diagnose: the chains have not converged.",
    "130": "Interrupted: it cleans up and dies of the signal, which a shell reports so.",
}
ENVIRONMENT = {
    "NO_COLOR": "Turns colours off.",
    "NUMBA_CACHE_DIR": "Where compiled code is kept, if the installation is read-only.",
    "NUMBA_DISABLE_JIT": "Ignored, as caravan cannot run without the compiler.",
    "CARAVAN_DEBUG": "Shows the traceback of an error.",
}


def escape(text):
    return text.replace("\\", "\\e").replace("-", "\\-")


def paragraph(text):
    lines = textwrap.wrap(escape(text), 76, break_on_hyphens=False)
    return ["\\&" + line if line[0] in ".'" else line for line in lines]


def entries(items):
    return [
        line
        for term, text in items
        for line in (".TP", f"\\fB{escape(term)}\\fR", *paragraph(text))
    ]


def option_term(option):
    names = ", ".join(sorted(option.opts, key=len)) + "".join(
        f" / {name}" for name in option.secondary_opts
    )
    return f"{names} {option.metavar or ''}".strip()


def options_of(command):
    panels = {}
    for parameter in command.params:
        if parameter.param_type_name == "option":
            panel = (
                parameter.rich_help_panel
                if isinstance(parameter.rich_help_panel, str)
                else "General"
            )
            panels.setdefault(panel, []).append((option_term(parameter), parameter.help))
    panels.setdefault("General", []).append(
        ("-h, --help", "Show the common options (-h) or all (--help).")
    )
    return [line for panel, items in panels.items() for line in (f".SS {panel}", *entries(items))]


def page(name, command, usage, sections, others):
    purpose, *more = command.help.split("\n\n")
    arguments = [
        (each.metavar, each.help) for each in command.params if each.param_type_name == "argument"
    ]
    statuses = {
        code: text
        for code, text in STATUSES.items()
        if code != "3" or name in ("caravan", "caravan-diagnose")
    }
    body = {
        "NAME": paragraph(f"{name} - {purpose[0].lower()}{purpose[1:].rstrip('.')}"),
        "SYNOPSIS": [f".B {name.replace('-', ' ')}", f"[OPTIONS] {usage}"],
        "DESCRIPTION": paragraph(" ".join([purpose, *more])) + entries(arguments),
        "OPTIONS": options_of(command),
        **sections,
        "EXIT STATUS": entries(statuses.items()),
        "SEE ALSO": [
            f".BR {escape(other)} (1){',' if other != others[-1] else ''}" for other in others
        ],
    }
    lines = [f'.TH {name.upper()} 1 {RELEASE_DATE} "caravan {__version__}" "User Commands"']
    return (
        "\n".join(
            lines + [line for title, text in body.items() for line in (f".SH {title}", *text)]
        )
        + "\n"
    )


def pages():
    program = typer.main.get_command(build_app())
    names = [f"caravan-{name}" for name in program.commands]
    overview = {
        "COMMANDS": entries(
            (name, each.help.split("\n")[0]) for name, each in program.commands.items()
        ),
        "EXAMPLES": entries(examples[0] for examples in EXAMPLES.values()),
        "ENVIRONMENT": entries(ENVIRONMENT.items()),
        "FILES": entries([("NAME.caravan/", "The result folder of an input.")]),
    }
    yield "caravan", page("caravan", program, "COMMAND [ARGUMENTS]", overview, names)
    for name, command in program.commands.items():
        own = f"caravan-{name}"
        sections = {"EXAMPLES": entries(EXAMPLES[name]), "FILES": entries(FILES[name].items())}
        yield (
            own,
            page(
                own,
                command,
                USAGE[name],
                sections,
                ["caravan", *(other for other in names if other != own)],
            ),
        )


if __name__ == "__main__":
    texts = {FOLDER / f"{name}.1": text for name, text in pages()}
    texts[python_keywords.PATH] = python_keywords.source()
    for path, text in texts.items():
        if "--check" not in sys.argv:
            path.write_text(text, encoding="utf-8", newline="\n")
        elif not path.exists() or path.read_text(encoding="utf-8") != text:
            sys.exit(f"{path.name} is stale; run python man/generate.py")

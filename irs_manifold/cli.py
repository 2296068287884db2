"""The `irs-manifold` command. It imports the library only once there is work to do."""

import argparse
import json
import math
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import irs_manifold as irs

_EXAMPLES = """examples:
  irs-manifold solve channels.mat --signal "Hd + Hr*Phi*G" --output design.mat
  irs-manifold solve G.csv users.npz --signal "h_r'*Phi*G + h'" --solver multistart --bits 2
  irs-manifold solve estimate.npz --cascade X --direct-row --axes "X=Nt M users" --json
"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command. The exit status is 0, 2 for bad input, 1 for a failure, or 130."""
    options = _parser().parse_args(arguments)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = _note  # at once, so that a misreading need not be waited out
            report = _solve(options)
    except (ValueError, OSError) as error:
        return _fail(error, 2)
    except (irs.SolverError, MemoryError) as error:
        return _fail(str(error) or "out of memory", 1)
    except KeyboardInterrupt:
        return _fail("interrupted", 130)
    print(json.dumps(report, indent=2) if options.json else _as_text(report))
    return 0


def _note(message: object, *origin: object, **more: object) -> None:
    print(f"irs-manifold: note: {message}", file=sys.stderr)


def _fail(cause: object, status: int) -> int:
    print(f"irs-manifold: error: {cause}", file=sys.stderr)
    return status


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {
        "epilog": _EXAMPLES,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    parser = argparse.ArgumentParser(
        "irs-manifold", description="Optimise the phases of a reflecting surface.", **style
    )
    parser.add_argument("--version", action="version", version=irs.__version__)
    summary = "optimise each link y = (h_r^H Phi G + h^H) f s + n in channel files"
    solve = parser.add_subparsers(dest="command", required=True).add_parser(
        "solve", help=summary, description=summary, **style
    )
    kinds = ".mat, .npz, .npy, HDF5 or text files"
    solve.add_argument("files", metavar="FILE", nargs="+", type=Path, help=kinds)

    add = solve.add_argument_group("reading (NAME is a variable in the files)").add_argument
    add("--signal", metavar="LINE", help='the line of your script, such as "Hd + Hr*Phi*G"')
    words = "name a variable's axes, from M, Nt, users, draws, subcarriers, reim and 1"
    add("--axes", metavar='"NAME=WORDS"', action="append", default=[], help=words)
    add("--G", metavar="NAME", help="the AP-IRS matrix (default: G, or the line's right factor)")
    add("--h-r", "--h_r", metavar="NAME", default="h_r", help="the IRS-user link (default: h_r)")
    add("--h", metavar="NAME", default="h", help="the direct link (default: h)")
    add("--no-direct", action="store_true", help="there is no direct link")
    add("--cascade", metavar="NAME", help="diag(h_r)^H G, in place of G and h_r")
    add("--direct-row", action=argparse.BooleanOptionalAction, help="the cascade's last row is h^H")
    add("--layout", help="draws-last, draws-last-rows, draws-first or draws-first-columns")
    add("--convention", help="paper (default), or plain for Hr Phi G + Hd")
    add("--max-gib", metavar="SIZE", type=float, default=4, help="refuse more data (default: 4)")

    add = solve.add_argument_group("solving").add_argument
    solvers = "manifold (default), fixed-point, sdr, multistart or global"
    add("--solver", metavar="NAME", default="manifold", help=solvers)
    add("--bits", metavar="B", type=int, help="use 2^B phase levels (default: continuous)")
    add("--power-dbm", metavar="P", type=float, default=5.0, help="transmit power (default: 5)")
    add("--noise-dbm", metavar="N", type=float, default=-80.0, help="noise power (default: -80)")

    add = solve.add_argument_group("output").add_argument
    add("--output", metavar="OUT", type=Path, help="write .npz or .mat (all) or .csv (phases)")
    add("--force", action="store_true", help="replace OUT if it exists, unless it is an input")
    add("--json", action="store_true", help="print the summary as JSON")
    return parser


def _load(options: argparse.Namespace) -> Any:
    if options.no_direct and (options.h != "h" or options.direct_row):
        raise ValueError("--no-direct contradicts --h and --direct-row")
    axes = {}
    for item in filter(str.strip, ";".join(options.axes).split(";")):
        name, equals, words = item.rpartition("=")
        if not equals or name.strip() in axes:
            raise ValueError(f'--axes takes each variable once, as in "G=M Nt draws"; got {item!r}')
        axes[name.strip()] = words
    return irs.load_channel(
        options.files,
        G=options.G,
        h_r=options.h_r,
        h=None if options.no_direct else options.h,
        signal=options.signal,
        axes=axes,
        cascade=options.cascade,
        direct_row=options.direct_row,
        layout=options.layout,
        convention=options.convention,
        max_bytes=options.max_gib * 2**30,
    )


def _solve(options: argparse.Namespace) -> dict[str, Any]:
    from .files.save import check_output

    output = options.output and options.output.expanduser()
    if output:  # before the work, which may be long
        inputs = [path.expanduser() for path in options.files]
        if output.exists() and any(path.exists() and output.samefile(path) for path in inputs):
            raise ValueError(f"{output} is an input file, and is never replaced")
        check_output(output, options.force)
    channel = _load(options)
    powers = {"power_dbm": options.power_dbm, "noise_dbm": options.noise_dbm}
    design = irs.optimize(channel, options.solver, bits=options.bits, progress=True, **powers)
    if output:
        irs.save_design(design, output, overwrite=options.force)
    baseline = irs.no_irs(channel, **powers)
    bound = float(design.upper_bound.mean())
    return {
        "elements": channel.elements,
        "antennas": channel.antennas,
        "shape": list(channel.shape),
        "links": math.prod(channel.shape),
        "leading": list(channel.leading),
        "layout": channel.layout,
        "signal": channel.signal,
        "given_signal": options.signal,
        "convention": None if options.signal else options.convention or "paper",
        "direct_link": bool(channel.h.any()),
        "solver": options.solver,
        "bits": options.bits,
        **powers,
        "converged": int(design.converged.sum()),
        "mean_gain": float(design.gain.mean()),
        "mean_gain_no_irs": float(baseline.gain.mean()),
        "mean_upper_bound": bound if math.isfinite(bound) else None,
        "mean_spectral_efficiency": float(design.spectral_efficiency.mean()),
        "mean_spectral_efficiency_no_irs": float(baseline.spectral_efficiency.mean()),
        "output": str(output) if output else None,
    }


def _as_text(report: dict[str, Any]) -> str:
    counts = [f"{n} {word}" for n, word in zip(report["shape"], report["leading"], strict=True)]
    rewritten = report["given_signal"] not in (None, report["signal"])
    lines = [
        "links        {links}" + (f" ({' x '.join(counts)})" if counts else ""),
        "sizes        M = {elements} elements, Nt = {antennas} antennas",
        "layout       {layout}",
        "signal       "
        + ("{given_signal}, solved as {signal}" if rewritten else "{signal}")
        + ("" if report["direct_link"] else ", with no direct link"),
        "power        {power_dbm:g} dBm, with noise at {noise_dbm:g} dBm",
        "solver       {solver}" + ", {bits}-bit phases" * bool(report["bits"]),
        "converged    {converged} of {links}",
        "with IRS     mean rate {mean_spectral_efficiency:.4f} bit/s/Hz, gain {mean_gain:.6e}",
        "without IRS  mean rate {mean_spectral_efficiency_no_irs:.4f} bit/s/Hz, "
        "gain {mean_gain_no_irs:.6e}",
    ]
    if report["mean_upper_bound"] is not None:
        lines.append("upper bound  mean gain {mean_upper_bound:.6e}")
    if report["output"]:
        lines.append("wrote        {output}")
    return "\n".join(lines).format_map(report)

"""The commands for problems and networks: `solve` and `bank`."""

import json
import logging
import math
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

import vparse
from vparse.cli import options
from vparse.cli.options import Force, argument, option, out
from vparse.drawing.tables import aligned
from vparse.errors import InputError

log = logging.getLogger("vparse")

Verify = StrEnum("Verify", "sample all none")
MAX_LISTED = 128  # nodes of a noisy-OR, up to which its effects get posteriors too


def solve(
    path: Annotated[
        Path, argument("PROBLEM.npz|NETWORK|bank:CASE", "A problem file, a network, or a case of the bank.")
    ],
    observations: Annotated[
        list[str] | None, option("--given NODE=STATE", "Observe a node of a network. May be repeated.")
    ],
    answer: Annotated[
        Path | None,
        "--check ANSWER.npy",
        "Judge a z that another program made: .npy, .npz or text. The status is 1 if it is wrong.",
    ],
    tol: options.Tol,
    output: Annotated[
        Path | None,
        "-o --output ANSWER.npz",
        "Write the arrays z, the relaxed answer, and choice, each hypothesis's prototype or -1.",
    ],
    backend: options.Backend,
    solver: Annotated[str | None, "NAME", "The one solver that CVXPY may use, such as CLARABEL or SCS."],
    verify: Annotated[
        Verify,
        "sample|all|none",
        "What CVXPY solves too, as a check: a piece of the problem, all of it, or nothing.",
        "sample",
    ],
    prove: Annotated[bool, "Search for the best parse, and prove it."],
    within: Annotated[float | None, "NATS", "Prove the parse this close to the best: 1 by default."],
    seconds: Annotated[
        float | None,
        "S",
        "Stop a search after this long, with the bound that it has reached: by default 10 for --prove, "
        "and 60 for --best.",
    ],
    posterior: Annotated[bool, "Print each hypothesis's or node's probability, and the log evidence."],
    best: Annotated[int | None, option("K", "List the K parses of the lowest energy.", min=1)],
    force: Force,
    as_json: options.Json,
) -> None:
    """Solve a problem's relaxation and round it, or query a network. --within and --seconds imply --prove."""
    network = _network(path, observations or [])
    if network is None:
        problem = _problem(path)
    elif (compiled := _compiled(network, path)) is not None:
        problem = compiled
    elif output or answer or best or solver or backend != "auto":
        raise InputError(
            f"{path} is no noisy-OR of two layers; drop -o, --best, --backend, --solver and --check"
        )
    else:
        return _answer(network, posterior, as_json)
    if answer:
        if output or prove or posterior or best or solver or backend != "auto" or {within, seconds} != {None}:
            raise InputError("--check only judges an answer; give it no option but --tol, --given and --json")
        return _check(problem, answer, tol, as_json)

    from vparse.io.arrays import write_arrays
    from vparse.io.writing import require_replaceable
    from vparse.solve import spot_check
    from vparse.solve.integral.proof import SECONDS, WITHIN, require_limits

    limit = {} if seconds is None else {"seconds": seconds}
    prove = prove or within is not None or seconds is not None
    within = WITHIN if within is None else within
    seconds = SECONDS if seconds is None else seconds
    require_limits(within, seconds)
    if output:
        inputs = [path, f"{path}.evid", path.parent / f"{path.stem}.evid", *options.code_files(backend)]
        require_replaceable(output, "answer", inputs=inputs, force=force)
    solution = problem.solve(backend, tol, verify == Verify.all, solver)
    check = spot_check(solution) if verify == Verify.sample else solution.check
    if check:
        whole = (check.hypotheses, check.pixels) == (len(problem.cost), len(problem.foreground))
        log.info("verified %s: %s", "the whole problem" if whole else "a sample", check)
    parse = solution.prove(within, seconds) if prove else solution.round()
    if prove and parse.distance > within:
        log.warning(
            "%g s proved the parse within %.4g nats, not %g; raise --seconds", seconds, parse.distance, within
        )
    if output:
        write_arrays(output, {"z": solution.z, "choice": parse.choice} | _states(parse, "choice_"))

    inferred = problem.posterior() if posterior else None
    effects = _effects(network, problem) if network and posterior else {}
    ranked = problem.best(best, **limit) if best else []
    on = len(_on(parse))
    if as_json:
        facts = {name: getattr(solution, name) for name in ("backend", "solver", "energy", "gap", "bound")}
        facts |= {f"parse_{name}": getattr(parse, name) for name in ("energy", "bound", "distance")}
        facts |= {"on": on, "verified": asdict(check) if check else None}
        facts |= {"choices": _states(parse)} if problem.choices else {}
        facts |= {"effects": effects} if effects else {}
        out.print(json.dumps(facts | _further_facts(inferred, ranked)))
        return
    out.print(f"backend  {solution.backend} ({solution.solver})")
    out.print(f"energy   {solution.energy:.10g}")
    out.print(f"gap      {solution.gap:.3g}")
    bound = f"the proved bound {parse.bound:.10g}" if prove else "the bound"
    out.print(f"parse    {parse.energy:.10g}, {parse.distance:.4g} above {bound}")
    out.print(f"on       {on} of {len(parse.choice)} hypotheses")
    if problem.names or len(problem.choices) > 1:
        out.print(f"         {_listed(parse)}")
    if inferred:
        error = "exact" if inferred.exact else f"± {inferred.log_evidence_error:.2g}"
        out.print(f"\n{inferred!r}\nlog evidence {inferred.log_evidence:.10g} nats, {error}")
    if effects:
        out.print(f"\n{_chances(effects)}")
    if ranked:
        out.print(f"\nThe {len(ranked)} best parses, by energy")
    for rank, rival in enumerate(ranked, 1):
        proved = f" (proved within {rival.distance:.3g})" if rival.distance else ""
        out.print(f"{rank:>3}  {rival.energy:.10g}{proved}  {_listed(rival)}")


def _problem(path: Path) -> "vparse.Problem":
    if not str(path).startswith("bank:"):
        return vparse.Problem.load(path)
    from vparse.testing.cases import find_case

    return find_case(str(path).removeprefix("bank:")).problem


def _check(problem: "vparse.Problem", answer: Path, tol: float, as_json: bool) -> None:
    verdict = vparse.testing.check_answer(problem, answer, tol)
    facts = {name: None if value == math.inf else value for name, value in asdict(verdict).items()}
    figures = (
        f"energy     {verdict.energy:.10g}\ngap        {verdict.gap:.3g}\nviolation  {verdict.violation:.3g}"
    )
    options.show_result(as_json, facts, f"{figures}\n{verdict}")
    if not verdict:
        raise typer.Exit(1)


def _network(path: Path, observations: list[str]) -> "vparse.Network | None":
    """The network in a file with the further observations, or None if it is a problem file."""
    from vparse.networks.network import FOREIGN, FORMATS
    from vparse.networks.tables import unpacked

    # A stored problem is a zip archive, and may have any name, even that of a network file.
    if unpacked(path).suffix.lower() not in {*FORMATS, *FOREIGN} or zipfile.is_zipfile(path):
        if observations:
            raise InputError(f"--given needs a network, and {path} is none; give a .toml, .uai or .bif file")
        return None
    network, seen = vparse.Network.load(path), dict[str, str]()
    for pair in observations:
        # A state may hold a "=", as ">=7.5" does, and so may a node.
        name, mark, state = map(str.strip, pair.rpartition("="))
        if name not in network.states:
            name, mark, state = map(str.strip, pair.partition("="))
        if not mark or seen.setdefault(name, state) != state:
            raise InputError(f"cannot use --given {pair}; write NODE=STATE, with one state for each node")
    return replace(network, seen={**network.seen, **seen}) if seen else network


def _compiled(network: "vparse.Network", path: Path) -> "vparse.Problem | None":
    """The problem of a noisy-OR of two layers, or None if the network is none."""
    from vparse.io.writing import naming_errors
    from vparse.networks.noisy_or import from_tables

    try:
        layers = from_tables(network.tables, network.seen)
    except InputError:
        return None
    with naming_errors(path):
        return vparse.models.alarm().compile(vparse.Evidence(*layers))


def _answer(network: "vparse.Network", posterior: bool, as_json: bool) -> None:
    """Print the exact answers of a network that is no problem."""
    chances, best, evidence = network.posterior(), network.most_probable(), network.log_evidence()
    rows = [("node", "most probable explanation"), *best.items()]
    parts = [aligned(rows), *[_chances(chances)] * posterior, f"log evidence {evidence:.10g} nats, exact"]
    facts = {"posterior": chances, "log_evidence": evidence, "most_probable": best}
    options.show_result(as_json, facts, "\n\n".join(parts))


def _effects(network: "vparse.Network", problem: "vparse.Problem") -> dict[str, dict[str, float]]:
    """The posteriors of the nodes that a noisy-OR's problem has summed out, where they are quick to find."""
    names = network.states.keys() - {*network.seen, *(problem.names or ())}
    with suppress(InputError):  # a table would be too large
        if names and len(network.tables) <= MAX_LISTED:
            return {name: chances for name, chances in network.posterior().items() if name in names}
    return {}


def _chances(posterior: dict[str, dict[str, float]]) -> str:
    cells = ("  ".join(f"{state} {p:.4g}" for state, p in row.items()) for row in posterior.values())
    return aligned([("node", "posterior"), *zip(posterior, cells, strict=True)])


def _on(parse: "vparse.Parse") -> list[int | str]:
    names = parse.problem.names
    return [names[h] if names else h for h, k in enumerate(parse.choice) if k >= 0]


def _listed(parse: "vparse.Parse") -> str:
    from vparse.solve.problem.choices import in_words, states_in

    choices, columns = parse.problem.choices, parse.choice[parse.choice >= 0]
    states = (f" ({in_words(states_in(choices, k), k)})" * (len(choices) > 1) for k in columns)
    return ", ".join(f"{name}{said}" for name, said in zip(_on(parse), states, strict=True)) or "none"


def _states(parse: "vparse.Parse", prefix: str = "") -> dict[str, list[int]]:
    return {prefix + name: parse[name].tolist() for name in parse.problem.choices}


def _further_facts(posterior: "vparse.Posterior | None", ranked: Sequence["vparse.Parse"]) -> dict[str, Any]:
    """What `--posterior` and `--best` add to the JSON."""
    facts: dict[str, Any] = {}
    if posterior:
        facts["posterior"] = dict(
            zip(posterior.problem.names or range(len(posterior.error)), posterior, strict=True)
        )
        if choices := posterior.problem.choices:
            facts["posterior_of"] = {name: posterior.of(name).tolist() for name in choices}
        facts["posterior_error"] = float(posterior.error.max(initial=0))
        for name in "exact", "converged", "log_evidence", "log_evidence_error":
            facts[name] = value if math.isfinite(value := getattr(posterior, name)) else None
    for parse in ranked:
        entry = {"energy": parse.energy, "distance": parse.distance, "on": _on(parse)}
        facts.setdefault("best", []).append(entry | {"choice": parse.choice.tolist()})
    return facts


def bank(output: Annotated[Path, "-o --output DIR", "The folder to write in.", "bank"], force: Force) -> None:
    """Write the bank of problems with their answers, as CBF and .npz files, and print the list's path."""
    out.print(str(vparse.testing.write_bank(output, force=force)))

"""The benchmark's tables as plain text, Markdown and LaTeX. Whatever users named stays text in each."""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from irs_wpcn.experiments.report import cell, format_table, format_time, mismatch_notes, problems
from irs_wpcn.system.objective import OBJECTIVE_NAMES

_MARKDOWN = str.maketrans(
    {mark: f"\\{mark}" for mark in "\\`*_|#"}
    | {mark: f"&#{ord(mark)};" for mark in "[]~$"}  # some renderers would take \[ for maths
    | {"&": "&amp;", "<": "&lt;", ">": "&gt;"}
)
_LATEX = str.maketrans(
    {mark: f"\\{mark}" for mark in "{}$&#_%"}
    | {mark: f"{{{mark}}}" for mark in "[]*`"}  # these would join the \\ or the ! before them
    | {"\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "±": r"$\pm$", "µ": r"$\mu$", "−": "$-$", "×": r"$\times$"}
    | {"γ": r"$\gamma$", "²": "$^2$"}
)


class Table(NamedTuple):
    """Cells as they should read, before any escaping."""

    title: str
    caption: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def task_rows(task: dict[str, Any]) -> dict[str, dict[str, Any]]:
    """A task's agents with its oracle and `aligned`, the best first."""
    rows = {task["oracle"]["name"]: task["oracle"], "aligned": task["aligned"]} | task["agents"]
    return dict(sorted(rows.items(), key=lambda item: -(item[1]["share_of_oracle"] or 0)))


def _signed(text: str) -> str:
    return re.sub(r"(?<!e)-(?=\d)", "−", text)


def _with_interval(row: dict[str, Any], value: str, interval: str, form: str) -> str:
    """One run's interval is symmetric, and a bootstrap's is not."""
    if row[interval] is None or row[interval] == [0, 0]:
        return _signed(form.format(row[value])) if row[value] else "0"
    low, high = row[interval]
    if len(row["run_means"]) == 1:
        return _signed(f"{form.format(row[value])} ± {(high - low) / 2:#.2g}")
    return _signed(f"{form} ({form} to {form})".format(row[value], low, high))


def _score(row: dict[str, Any]) -> str:
    return _signed(cell(row["score"], "{:z.1f}"))


def _notes(name: str, row: dict[str, Any]) -> Iterator[str]:
    if row["unavailable"]:
        yield f"{name} cannot play: {row['unavailable']}"
    if row["note"]:
        yield f"{name} was not trained for this task: {row['note']}"
    yield from (problem for _, problem in problems(name, row))


def task_table(name: str, task: dict[str, Any]) -> Table:
    """One task in full."""
    objective, oracle, rows = task["objective"], task["oracle"]["name"], task_rows(task)
    columns: dict[str, Callable[[dict[str, Any]], str]] = {
        f"{OBJECTIVE_NAMES[objective]} (bit/Hz, 95%)": lambda row: _with_interval(
            row, "iqm_objective", "objective_ci95", "{:#.4g}"
        ),
        "sum throughput": lambda row: cell(row["mean_sum_throughput"], "{:#.4g}"),
        "score": _score,
        f"share of {oracle}": lambda row: cell(row["share_of_oracle"], "{:.2%}"),
        "share of bound": lambda row: cell(row["share_of_bound"], "{:.2%}"),
        "worst draw": lambda row: cell(row["worst_share_of_oracle"], "{:.2%}"),
        f"minus {oracle} (paired, 95%)": lambda row: _with_interval(
            row, "difference_from_oracle", "difference_ci95", "{:+#.3g}"
        ),
        "time/decision": lambda row: cell(row["time_per_decision_s"], format_time),
    }
    if objective == "sum":
        del columns["sum throughput"]
    if not task["bound"]:
        del columns["share of bound"]
    lines = []
    for agent, row in rows.items():
        label = agent + f" ({len(row['run_means'])} runs)" * (len(row["run_means"]) > 1)
        absent = ["cannot play", *["-"] * (len(columns) - 1)]
        lines.append([label, *(absent if row["unavailable"] else (column(row) for column in columns.values()))])
    draws = f"{task['num_draws']} {'episodes' if task['scenario']['num_frames'] > 1 else 'draws'}"
    notes = [note for agent, row in rows.items() for note in _notes(agent, row)]
    notes += mismatch_notes((agent, row.get("mismatch", ())) for agent, row in rows.items())
    return Table(name, f"{task['about']}; {draws}", ["agent", *columns], lines, notes)


def score_table(tasks: dict[str, Any]) -> Table:
    """Every task's scores side by side."""
    names = list(dict.fromkeys(name for task in tasks.values() for name in task["agents"]))
    lines = [
        [name, task["oracle"]["name"], *(_score(task["agents"].get(agent, {"score": None})) for agent in names)]
        for name, task in tasks.items()
    ]
    ignored = {
        name: [(agent, row.get("mismatch", ())) for agent, row in task["agents"].items()]
        for name, task in tasks.items()
    }
    notes = [f"{name}: {note}" for name, agents in ignored.items() for note in mismatch_notes(agents)]
    return Table("Scores", "0 is aligned, and 100 is the task's oracle", ["task", "oracle", *names], lines, notes)


def tables(results: dict[str, Any]) -> list[Table]:
    """A table per task, and then the scores if there are several tasks."""
    tasks = results["tasks"]
    found = [*(task_table(*item) for item in tasks.items()), *[score_table(tasks)] * (len(tasks) > 1)]
    return [
        table._replace(caption=table.caption + " (a quick run, not for comparison)" * results["quick"])
        for table in found
    ]


def _escaped(table: Table, escape: Callable[[str], str]) -> Table:
    def clean(text: str) -> str:
        return escape(" ".join("".join(mark if mark.isprintable() else " " for mark in text).split()))

    title, caption, header, rows, notes = table
    return Table(
        clean(title), clean(caption), [*map(clean, header)], [[*map(clean, row)] for row in rows], [*map(clean, notes)]
    )


def as_text(table: Table) -> str:
    """For a terminal."""
    title, caption, header, rows, notes = _escaped(table, str)
    return "\n\n".join(filter(None, [f"{title}: {caption}", format_table(header, rows), "\n".join(notes)]))


def as_markdown(table: Table) -> str:
    """A section of a page."""
    title, caption, header, rows, notes = _escaped(table, lambda text: text.translate(_MARKDOWN))
    lines = [f"| {' | '.join(line)} |" for line in (header, *rows)]
    lines.insert(1, "|---|" + "--:|" * (len(header) - 1))
    parts = [
        f"## {title}",
        f"{caption[0].upper()}{caption[1:]}.",
        "\n".join(lines),
        *(f"Note: {note}" for note in notes),
    ]
    return "\n\n".join(parts)


def as_latex(table: Table) -> str:
    """A float that needs no package but graphicx."""
    title, caption, header, rows, notes = _escaped(table, lambda text: re.sub("-(?=-)", "-{}", text.translate(_LATEX)))
    head, *body = (f"{' & '.join(line)} \\\\" for line in (header, *rows))
    return "\n".join(
        [
            r"\begin{table*}",
            r"\centering",
            rf"\caption{{{title}: {caption}.}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'r' * (len(header) - 1)}}}",
            r"\hline",
            head,
            r"\hline",
            *body,
            r"\hline",
            r"\end{tabular}}",
            *(rf"\par{{\footnotesize {note}}}" for note in notes),
            r"\end{table*}",
        ]
    )

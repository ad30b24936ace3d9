"""Which tests `--quick` runs, and how the files are shared among the workers.

Both go by durations.json, which holds the seconds that each test function took, over all its
cases. `make durations` writes it. It may be out of date without harm: a function that it does not
list counts as taking no time, so a new test is in `--quick` from the start.
"""

import json
from collections import Counter
from pathlib import Path

import pytest

DURATIONS = Path(__file__).with_name("durations.json")
# Shared between two workers, this leaves half of a minute for starting up and loading libraries.
QUICK_BUDGET_S = 45.0
# Shorter tests are left out of the file, which keeps it and its changes small.
LEAST_RECORDED_S = 0.1


def function_of(node_id):
    return node_id.partition("[")[0]


def file_of(node_id):
    return node_id.partition("::")[0]


def quick_selection(node_ids, function_s, budget_s=QUICK_BUDGET_S):
    """The first case of as many functions as the budget allows, the quickest first.

    The quickest function of every file is taken before any other, so that no file is left out.
    """
    cases = {}
    for node_id in node_ids:
        cases.setdefault(function_of(node_id), []).append(node_id)
    case_s = {ids[0]: function_s.get(function, 0) / len(ids) for function, ids in cases.items()}
    quickest_first = sorted(case_s, key=case_s.get)

    quickest_of_file = {}
    for node_id in quickest_first:
        quickest_of_file.setdefault(file_of(node_id), node_id)
    chosen = set(quickest_of_file.values())

    spent_s = sum(case_s[node_id] for node_id in quickest_of_file.values())
    for node_id in quickest_first:
        if node_id not in chosen and spent_s + case_s[node_id] <= budget_s:
            chosen.add(node_id)
            spent_s += case_s[node_id]
    return chosen


def pytest_addoption(parser):
    parser.addoption(
        "--quick", action="store_true", help="run one case of each of the quicker tests"
    )
    parser.addoption("--record-durations", action="store_true", help=f"write {DURATIONS.name}")


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    """One worker more than there are cores, since one is often waiting for a radio or a rotator."""
    cores = yield
    return cores if config.getoption("quick") else cores + 1


def pytest_collection_modifyitems(config, items):
    function_s = json.loads(DURATIONS.read_text())
    if config.getoption("quick"):
        chosen = quick_selection([item.nodeid for item in items], function_s)
        config.hook.pytest_deselected(items=[item for item in items if item.nodeid not in chosen])
        items[:] = [item for item in items if item.nodeid in chosen]

    # A file stays on one worker, with the passes that it has simulated. The longest files go
    # first, so that the workers finish together.
    file_s = Counter()
    for function, seconds in function_s.items():
        file_s[file_of(function)] += seconds
    items.sort(key=lambda item: -file_s[file_of(item.nodeid)])


def pytest_terminal_summary(terminalreporter, config):
    if not config.getoption("record_durations"):
        return
    function_s = Counter()
    for reports in terminalreporter.stats.values():
        for report in reports:
            if isinstance(report, pytest.TestReport):
                function_s[function_of(report.nodeid)] += report.duration
    recorded = {
        function: round(seconds, 1)
        for function, seconds in function_s.items()
        if seconds >= LEAST_RECORDED_S
    }
    DURATIONS.write_text(json.dumps(recorded, indent=0, sort_keys=True) + "\n")

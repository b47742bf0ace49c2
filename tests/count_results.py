"""Add up the test cases in meson's testlog.json and pytest's JUnit XML, and print one line."""
import json
import re
import sys
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree


def cmocka_outcomes(program):
    cases = re.findall(r"^(ok|not ok) \d+(.*)", program.get("stdout", ""), re.MULTILINE)
    outcomes = [
        "skipped" if "# SKIP" in rest else "passed" if verdict == "ok" else "failed"
        for verdict, rest in cases
    ]
    # A crash, a timeout or a leak fails the program and no single case.
    if program["result"] not in ("OK", "SKIP") and "failed" not in outcomes:
        outcomes.append("failed")
    return outcomes or ["skipped" if program["result"] == "SKIP" else "passed"]


def pytest_outcome(case):
    tags = {child.tag for child in case}
    return "failed" if tags & {"failure", "error"} else "skipped" if "skipped" in tags else "passed"


def outcomes_in(report):
    if not report.exists():
        print(f"{report} was not written")
        return ["failed"]
    if report.suffix == ".xml":
        return [pytest_outcome(case) for case in ElementTree.parse(report).iter("testcase")]
    programs = map(json.loads, report.read_text(encoding="utf-8").splitlines())
    return [outcome for program in programs for outcome in cmocka_outcomes(program)]


def main():
    counts = Counter(outcome for name in sys.argv[1:] for outcome in outcomes_in(Path(name)))
    print(f"{counts['passed']} passed, {counts['failed']} failed, {counts['skipped']} skipped")
    return 1 if counts["failed"] else 0


if __name__ == "__main__":
    sys.exit(main())

"""The verdicts in the XML form that CI services read."""

from collections import Counter
from xml.etree import ElementTree

from crosscheck.gate.outcome import COULD_NOT_RUN, DISAGREES, EXPLAINED, Outcome
from crosscheck.reports import plain_text


def junit_xml(outcomes: list[Outcome], strict: bool) -> str:
    verdicts = Counter(outcome.verdict for outcome in outcomes)
    root = ElementTree.Element("testsuites")
    suite = ElementTree.SubElement(
        root,
        "testsuite",
        tests=str(len(outcomes)),
        failures=str(verdicts[DISAGREES] + strict * verdicts[EXPLAINED]),
        errors=str(verdicts[COULD_NOT_RUN]),
        name="crosscheck",
    )
    for outcome in outcomes:
        case = ElementTree.SubElement(
            suite,
            "testcase",
            name=plain_text.printable(outcome.name),
            classname=f"crosscheck.{outcome.oracle}",
            time=f"{outcome.seconds:.3f}",
        )
        lines = [plain_text.printable(problem) for problem in outcome.problems]
        if outcome.passes(strict) and lines:
            ElementTree.SubElement(case, "system-out").text = "\n".join([EXPLAINED, *lines])
        elif not outcome.passes(strict):
            tag = "error" if outcome.verdict == COULD_NOT_RUN else "failure"
            problem = ElementTree.SubElement(case, tag, message=next(iter(lines), ""))
            problem.text = "\n".join(lines)
    ElementTree.indent(root)
    return ElementTree.tostring(root, encoding="unicode", xml_declaration=False) + "\n"

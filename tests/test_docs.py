"""The manual's examples, run page by page in an empty folder.

A block marked `file=NAME` is saved under that name. Blocks of `console` and `pycon` are run, and must print what
they show, where "..." stands for anything.
"""

import doctest
import re
import shlex
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = {
    str(page.relative_to(ROOT)): page.read_text("utf-8")
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if re.search("```(console|pycon)", text)])
def test_the_examples_of_a_page(page, command):
    names = {}
    for language, file, body in re.findall(
        r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE
    ):
        if file:
            Path(file).write_text(body, "utf-8")
        elif language == "pycon":
            test, faults = doctest.DocTestParser().get_doctest(body, names, page, page, 0), []
            doctest.DocTestRunner(optionflags=FLAGS).run(test, out=faults.append, clear_globs=False)
            assert not faults, "".join(faults)
            names = test.globs
        elif language == "console":
            for line, shown in re.findall(r"^\$ fluidq (.*)\n((?:(?!\$ ).*\n)*)", body, re.MULTILINE):
                _, output, errors = command(*shlex.split(line))
                printed = output + errors
                assert doctest.OutputChecker().check_output(shown, printed, FLAGS), f"{line}\n{printed}"


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\(([^)#:]+)[^):]*\)", PAGES[page])
    assert [link for link in links if not (ROOT / page).parent.joinpath(link).exists()] == []

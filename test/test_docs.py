import re
import shlex
from pathlib import Path

import click
import pytest
from click.testing import CliRunner

from gyro_feature_tracker.cli.main import COMMANDS, gyro_track
from gyro_feature_tracker.config import Settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```(?:{language})\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def each_page(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@each_page([page for page in PAGES if blocks(page, "python")])
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), names)
    assert len(names) > 1


@each_page(PAGES)
def test_shell_examples_use_real_commands_options_and_settings(page):
    lines = "".join(blocks(page, "sh|bash")).replace("\\\n", " ").splitlines()
    for line in filter(re.compile(r"(\S*/)?gyro-track [a-z]").match, lines):
        _, name, *words = shlex.split(line, comments=True)
        command = gyro_track.get_command(click.Context(gyro_track), name)
        known = {spelling for option in command.params for spelling in (*option.opts, *option.secondary_opts)}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= {*known, "--help"}, line
        assert set(re.findall(r"--set (\S+?)=", line)) <= set(Settings.specs()), line


@each_page(PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", each.lower()).replace(" ", "-") for each in headings]


def test_the_architecture_page_names_real_files_and_every_package():
    package, page = ROOT / "gyro_feature_tracker", (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    assert [name for name in re.findall(r"`([a-z_]+/[a-z_/]+\.py)`", page) if not (package / name).exists()] == []
    assert [path.parent.name for path in package.glob("*/__init__.py") if f"`{path.parent.name}/`" not in page] == []


def test_the_manual_stays_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in PAGES) < 18_000


def test_the_settings_page_is_current():
    page = CliRunner().invoke(gyro_track, ["settings", "--markdown"]).output
    assert page == (ROOT / "docs/settings.md").read_text(encoding="utf-8"), "regenerate it with that command"


def test_every_command_and_option_is_listed_as_public():
    rows = dict(re.findall(r"^\| `(\w+)[^|]*\|(.*)", (ROOT / "docs/compatibility.md").read_text(), re.MULTILINE))
    shared = set(re.findall(r"--[\w-]+", rows["RECORDING"] + rows["SETTINGS"]))
    for name in COMMANDS:
        options = gyro_track.get_command(click.Context(gyro_track), name).params
        flags = {option.opts[-1] for option in options if isinstance(option, click.Option) and not option.hidden}
        assert flags - shared <= set(re.findall(r"--[\w-]+", rows[name])), name

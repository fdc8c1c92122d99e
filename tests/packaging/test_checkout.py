"""The README's commands, in a fresh clone."""

from tests.packaging.support import MARKS, NEWCOMER, output_of, run

pytestmark = MARKS


def test_the_demo_needs_no_setup(first_demo):
    assert "media.player" in output_of(first_demo)


def test_setup_builds_what_is_missing(clone, first_demo):
    (clone / "libbinder/_native/_core.abi3.so").unlink(missing_ok=True)
    run("scripts/setup", cwd=clone, env=NEWCOMER)
    commands = clone / ".venv/bin"
    run(commands / "binderctl", "--help", cwd=commands)
    run(commands / "python", "-c", "import libbinder._native._core", cwd=commands)


def test_the_scripts_leave_nothing_for_git_to_see(clone, dist):
    assert run("git", "status", "--porcelain", cwd=clone) == ""

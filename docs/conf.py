"""Sphinx settings. The pages are plain Markdown; the reference is generated from the code."""

from pathlib import Path

from typer.testing import CliRunner

import sshybrid
from sshybrid.cli import app

project = "sshybrid"
copyright = "The sshybrid developers"
release = sshybrid.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.viewcode"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1200px", "description": "One talker out of a noisy room"}


def command_reference() -> str:
    """Every command's --help."""
    page = "# Commands\n\nAs `sshybrid COMMAND --help` prints them.\n"
    for command in app.registered_commands:
        text = CliRunner().invoke(app, [str(command.name), "--help"], terminal_width=96).output
        page += f"\n## {command.name}\n\n```text\n{text}```\n"
    return page


(Path(__file__).parent / "commands.md").write_text(command_reference(), encoding="utf-8")

"""Sphinx settings. The pages are plain Markdown; the reference is generated from the code."""

import re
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


def entries(command: str) -> list[str]:
    """A command's --help, cut before each option."""
    text = CliRunner().invoke(app, [command, "--help"], terminal_width=96).output
    return re.split(r"(?m)^(?=  -)", text)


def command_reference() -> str:
    """Every command's --help, with the options that are as for `enhance` only named."""
    page = "# Commands\n\nAs `sshybrid COMMAND --help` prints them.\n"
    usual = [entry.split() for entry in entries("enhance")]
    for name in (str(command.name) for command in app.registered_commands):
        own = [entry for entry in entries(name) if "--help" not in entry]
        shared = [entry for entry in own if name != "enhance" and entry.split() in usual]
        text = "".join(entry for entry in own if entry not in shared).removesuffix("\nOptions:\n")
        page += f"\n## {name}\n\n```text\n{text}```\n"
        if flags := ", ".join(f"`{entry.split()[0].rstrip(',')}`" for entry in shared):
            page += f"\nAs for [enhance](#enhance): {flags}.\n"
    return page


(Path(__file__).parent / "commands.md").write_text(command_reference(), encoding="utf-8")

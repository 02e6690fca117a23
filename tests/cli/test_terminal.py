"""What must not reach the terminal: control characters, and passwords."""

import io
import sys

import pytest
from rich.table import Table
from rich.text import Text

from gateway.cli.check import check
from gateway.cli.support.terminal import agrees, console
from gateway.errors import UsageError, printable
from tests.support.process import run

NAME = "Süd\x1b[2J\x9b1m\x07\rx\nforged"
in_process = pytest.mark.virtual_clock


def control_characters(text):
    return {character for character in text if not character.isprintable()} - {"\n"}


@pytest.mark.parametrize("command", ["check", "read"])
async def test_a_name_is_shown_with_its_control_characters_spelled_out(rig, command):
    await rig.add("shed", "jk", name=NAME)
    outcome = await run(command, "-c", rig.write_config())
    assert r"Süd\x1b[2J\x9b1m\x07\rx\nforged" in outcome.stdout
    assert not control_characters(outcome.stdout + outcome.stderr)


@in_process
def test_emoji_and_fixed_spaces_are_no_control_characters():
    name = "Haus\u00a01 \U0001f469\u200d\U0001f52c"
    assert printable(name) == name


@in_process
def test_no_text_table_or_question_carries_a_control_character(capsys, monkeypatch):
    (table := Table(NAME)).add_row(NAME)
    console().print(NAME, Text(NAME), table)
    monkeypatch.setattr(sys, "stdin", io.StringIO("y\n"))
    assert agrees(f"Send on {NAME}?", "")
    output = "".join(capsys.readouterr())
    assert (output.count("Süd"), control_characters(output)) == (5, set())


@in_process
@pytest.mark.parametrize("password", ["hunter2", "/hunter2", "~hunter2", "hunter2" * 60])
def test_a_password_typed_into_password_file_is_not_echoed(tmp_path, password):
    (path := tmp_path / "gateway.toml").write_text(
        f'[mqtt]\nusername = "u"\npassword_file = "{password}"\n'
        '[devices.a]\nprotocol = "jk"\nserial = "/x"\n'
    )
    with pytest.raises(UsageError, match=r"mqtt\.password_file") as refusal:
        check(path)
    assert "hunter2" not in str(refusal.value)
    assert password.startswith("~") or "belongs in mqtt.password" in str(refusal.value)

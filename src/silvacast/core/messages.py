"""Messages that name options, and how each reader has them spelled.

In a message's text an option stands in backticks, perhaps with a value: `plot_size`, `by site`.
The value is one that can be given just as it stands. Another command is `command growth trees`.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from typing import TypeAlias

Spelling: TypeAlias = Callable[[str, str | None], str]
"""Words an option for one kind of reader, from its name and any value."""

# `parameters` adds those of each job's options.
LABELS = {"source": "Source", "out": "Out", "table": "Table", "port": "Port", "url": "URL"}
COMMANDS = {  # as Python calls them, and as the page does
    "download": ("fia.download", "a download from FIA's DataMart"),
    "annual": ("annual.estimate", "“Each year's figures”"),
    "growth fit": ("growth.fit", "“Growth rates”"),
    "growth trees": ("growth.trees", "“Each tree's diameter”"),
    "growth treatment": ("growth.treatment", "“A treatment, before and after”"),
}
ROLE_WORDS = {
    "ignore": "not used",
    "dbh": "DBH",
    "baf": "BAF",
    "trees": "tree count",
    "pom": "point of measurement",
    "se": "standard error",
    "se_percent": "standard error in percent",
    "merch_height": "merchantable height",
}
MENTION = re.compile(r"`([a-z_]+)(?: ([^`]*))?`")
PLAIN = re.compile(r"[a-z\d.,:/-]+|\w+=(HEADER)?")


def flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def in_terminal(option: str, value: str | None) -> str:
    if value is None:
        return flag(option)
    if option == "command":
        return f"'silvacast {value}'"
    quoted = f"'{value}'"
    if "'" in value:
        quoted = '"' + re.sub(r'(["$\\])', r"\\\1", value) + '"'
    return f"{flag(option)} {value if PLAIN.fullmatch(value) else quoted}"


def in_python(option: str, value: str | None) -> str:
    if value is None:
        return f"`{option}`"
    if option == "command":
        return f"`{COMMANDS[value][0]}()`"
    return f"`{option}={value if value.replace('.', '', 1).isdecimal() else repr(value)}`"


def in_words(option: str, value: str | None) -> str:
    """An option as the page and the report name it: by the label of its field.

    A column is given as the page shows it: its header, and then what it is.
    """
    if option == "command" and value:
        return COMMANDS[value][1]
    if option == "column" and value:
        role, _, header = value.partition("=")
        role = role_in_words(role.rpartition(":")[2])
        if header == "HEADER":
            return f"a column as “{role}”"
        return f"“{header}: {role}”" if header else f"“no {role} column”"
    return f"“{LABELS[option]}”" if value is None else f"“{LABELS[option]}: {value}”"


def role_in_words(role: str) -> str:
    return ROLE_WORDS.get(role, role.replace("_", " "))


class Message(str):
    """Text that is worded for Python, and keeps its `template` for other readers."""

    template: str

    def __new__(cls, template: str) -> Message:
        message = super().__new__(cls, spell(template, in_python))
        message.template = template_of(template)
        return message

    def __reduce__(self) -> tuple[type[Message], tuple[str]]:
        return Message, (self.template,)


def template_of(text: str) -> str:
    return text.template if isinstance(text, Message) else text


def spell(text: str, spelling: Spelling) -> str:
    """The text with its options spelled for one reader. Other text in backticks stays."""

    def spelled(mention: re.Match[str]) -> str:
        is_ours = mention[2] in COMMANDS if mention[1] == "command" else mention[1] in LABELS
        return spelling(mention[1], mention[2]) if is_ours else mention[0]

    return MENTION.sub(spelled, template_of(text))


def from_terminal(text: str) -> Message:
    """A message from text that names options by their flags, as stored runs do."""

    def in_backticks(match: re.Match[str]) -> str:
        option, value = match[1].replace("-", "_"), match[2] or match[3]
        return f"`{' '.join(filter(None, (option, value)))}`" if option in LABELS else match[0]

    return Message(re.sub(r"--([a-z][a-z-]*)(?: '(\w+=[^']*)'| (\w+=\w*))?", in_backticks, text))

"""Lists the commands and flags in --help, or tries the listed ones."""

import re

from observing import command


def listed(*words):
    """Each command, and each command with each of its flags."""
    options, _, commands = command(*words, "--help")[1].partition("\nCommands:\n")
    yield " ".join(words)
    for spellings in re.findall(r"^  (-[\w-]+(?:(?: /|,) -[\w-]+)*)", options, re.MULTILINE):
        yield from (" ".join([*words, flag]) for flag in re.findall(r"-[\w-]+", spellings))
    for name in re.findall(r"^  (\w[\w-]*)", commands, re.MULTILINE):
        yield from listed(*words, name)


def is_accepted(line):
    """An unknown flag is refused before --help is heeded, and values are checked only after."""
    words, _, flag = f" {line}".partition(" -")
    return command(*words.split(), "--help", *([f"-{flag}", "1", "1"] if flag else []))[0] == 0


def main(tried=None):
    return list(listed()) if tried is None else [line for line in tried if not is_accepted(line)]

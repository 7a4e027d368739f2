"""One program gives the same answers under a release and under the current code."""

from functools import cache

import pytest

from release.comparison import assert_kept, steady
from release.versions import CURRENT, marks

pytestmark = marks("same_answers")


@pytest.fixture(scope="session")
def output_of(new_folder):
    return cache(lambda version, program: steady(version.program(new_folder(), program)))


@pytest.mark.parametrize("program", ["local_api", "served_api", "commands"])
def test_a_program_gives_the_same_answers(latest, output_of, program):
    assert_kept(output_of(latest, program), output_of(CURRENT, program))

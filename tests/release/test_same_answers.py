"""One program gives the same answers under a release and under the current code."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from release.comparison import assert_kept, steady
from release.versions import CURRENT, marks

pytestmark = marks("same_answers")


@pytest.mark.parametrize("program", ["local_api", "served_api", "commands"])
def test_a_program_gives_the_same_answers(old, new_folder, program):
    with ThreadPoolExecutor() as pool:
        running = [pool.submit(each.program, new_folder(), program) for each in (old, CURRENT)]
    assert_kept(*(steady(each.result()) for each in running))

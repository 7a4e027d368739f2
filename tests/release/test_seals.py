"""A sealed study among released parties."""

import numpy as np
import pytest

import starfdr
from release.versions import RELEASES, installed, marks
from support import eventually
from support.seals import SealedStudy
from support.ways import all_healthy

pytestmark = marks("seals")

DATA = {
    name: np.random.default_rng(at).normal(np.arange(90) // 60 * 3) for at, name in enumerate("abc")
}


def test_a_released_client_gets_the_answer_and_a_released_center_gets_nothing(tmp_path):
    old = installed(RELEASES["0.2"])
    with SealedStudy(tmp_path, DATA) as study:
        found = study.run().discoveries
        said = old.run(tmp_path, "-m", "starfdr", "run", "--certs", "ana", "--dataset", "d")
        assert said.startswith(f"{found} discoveries") and "masked" in said
        drawn = (tmp_path / "a-out/audit.jsonl").read_text().count('"Histogram"')
        study.center.stop()
        with old.serving(tmp_path, "center --state hub", ("--listen", study.listen)):
            eventually(lambda: all_healthy(study.listen, 3, certs=tmp_path / "ana"), 200)
            with pytest.raises(starfdr.PolicyError, match=r"is sealed.*Upgrade starfdr at the c"):
                study.run()
            assert "upgrade starfdr there and at the center" in study.cohort(code=2).stderr
        assert (tmp_path / "a-out/audit.jsonl").read_text().count('"Histogram"') == drawn == 2

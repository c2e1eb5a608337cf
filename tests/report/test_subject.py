import numpy as np
import pandas as pd
import pytest

from mrsiflow.config.statistics import StatisticsSettings
from mrsiflow.report.layers import colour_scale
from mrsiflow.report.page import shown
from mrsiflow.report.subject_page import PAGE_BYTES, ScanResults, scan_section, subject_page
from mrsiflow.report.verdicts import headline
from tests.results import made_up_priors, made_up_result
from tests.support import slab


def test_whole_brain_maps_of_several_methods_stay_under_15_mb():
    result = made_up_result(slab((128, 128, 36), (220, 220, 144)))
    priors = made_up_priors(result)
    scan = ScanResults("", dict.fromkeys("abc", result), {}, priors, anatomy=priors.brain)
    section = scan_section(scan, StatisticsSettings(metabolites=("tNAA", "tCho")), seed=0)
    page = subject_page("sub-01", {}, [section])
    assert PAGE_BYTES / 2 < len(page.encode()) < 15e6
    assert len(section.figures["depths"]) >= 15
    assert "of 31 slices" in page


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_a_few_wild_voxels_do_not_set_the_colour_scale(rng, scale):
    values = scale * np.r_[rng.uniform(1, 2, 100), 50, 80, np.nan, np.inf]
    limits = colour_scale("", [values])
    assert 0.5 * scale <= limits["low"] < 2 * scale < limits["high"] < 5 * scale


def test_the_headline_is_the_verdict_on_tnaa_in_24_mm():
    audit = pd.DataFrame(
        [("Glx", 24, 0.9, "real gain"), ("tNAA", 12, 0.1, "x"), ("tNAA", 24, 0.2, "hides lesions")],
        columns=["metabolite", "lesion_mm", "lesion_recovery", "verdict"],
    )
    found = headline(audit.assign(resolution_mm=np.nan))
    assert found["verdict"] == "hides lesions"
    assert found["facts"] == "tNAA lesion recovery 20% at 24 mm"


@pytest.mark.parametrize(
    ("value", "text"),
    [(99.97, "100"), (0.5, "0.500"), (55510.0, "55,510"), (np.float32(3e-7), "3.00e\u221207")],
)
def test_numbers_keep_three_digits(value, text):
    assert shown(value) == text

import pandas as pd

from mrsiflow.report.verdicts import best_in_study, best_method, headline


def audit(withheld, *verdicts, noise_gain=1.0):
    rows = zip(("tNAA", "tCho"), verdicts * 2, strict=False)
    common = {"lesion_mm": 24, "lesion_recovery": 0.9, "resolution_mm": 8, "remark": ""}
    figures = common | {"withheld_error": withheld, "noise_gain": noise_gain}
    return pd.DataFrame([figures | {"metabolite": m, "verdict": v} for m, v in rows])


GOOD = {
    "fourier": audit(1.0, "only smoothing"),
    "compartment": audit(0.4, "hides lesions"),
    "bayes": audit(0.61, "real gain"),
    "guided": audit(0.6, "real gain", noise_gain=2.0),
}
MOVED = GOOD | {"bayes": audit(1.0, "only smoothing"), "guided": audit(1.0, "real gain", "harmful")}


def test_the_best_method_brings_a_real_gain_and_harms_nothing():
    assert best_method(GOOD)[0] == "guided"
    assert "0.60 times" in best_method(GOOD)[1]
    assert best_method(MOVED)[0] == "fourier"
    assert headline(MOVED["guided"])["verdict"] == "harmful"
    assert best_method({"fourier": GOOD["fourier"]}) is None


def test_a_study_needs_one_method_that_harms_no_scan():
    assert best_in_study([GOOD, GOOD])[0] == "guided"
    best, evidence = best_in_study([GOOD, GOOD, MOVED])
    assert best == "fourier"
    assert "guided is harmful in 1" in evidence

import re
from pathlib import Path

import pytest
import yaml

from mrsiflow.config import reference
from mrsiflow.config.load import as_written, for_subject, parse_config
from mrsiflow.config.study import Config
from mrsiflow.errors import InputError
from mrsiflow.io.config_file import read_config_file

ROOT = Path(__file__).parents[2]


def load(folder, text):
    path = folder / "config.yaml"
    path.write_text(text)
    return parse_config(read_config_file(path), path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("method: [fourier]", "did you mean `methods`"),
        ("preprocess: {remove_watr: false}", "did you mean `preprocess.remove_water`"),
        ("remove_water: false", "did you mean `preprocess.remove_water`"),
        ("tikhonov: {weight: 1}", "there are smoothness"),
        ("methods: [fourrier]", "did you mean `fourier`"),
        ("grid: [64, 0, 1]", "`grid` is 0"),
        ("participants: [01]", "needs quotes"),
        ("subjects: {'01': {audt: true}}", "`subjects.01.audt` is not a setting"),
        ("subjects: {'01': {output: x}}", "cannot differ between subjects"),
        ("seed: 1\nseed: 2", "line 2 is not valid YAML (`seed` is set twice)"),
        ("seed: 1\n\taudit: true", "line 2 is not valid YAML"),
        ("- fourier", "holds no settings"),
    ],
)
def test_faults_are_named(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)) as caught:
        load(tmp_path, text)
    assert "config.yaml" in str(caught.value)


def test_a_subject_changes_only_what_it_names(tmp_path):
    config = load(
        tmp_path,
        "preprocess: {filter: cosine}\n"
        "subjects: {sub-07: {basis_file: own.basis, preprocess: {remove_water: false}}}",
    )
    own = for_subject(parse_config(as_written(config)), "07")
    assert (own.preprocess.filter, own.preprocess.remove_water) == ("cosine", False)
    assert own.basis_file == tmp_path / "own.basis"
    assert for_subject(config, "08").preprocess.remove_water


def test_the_seed_reaches_the_methods_that_use_one():
    assert parse_config({"seed": 7}).section("overdiscrete").seed == 7


def test_the_template_holds_the_defaults(tmp_path):
    template = reference.commented_yaml()
    assert load(tmp_path, template) == Config()
    active = "\n".join(line[2:] for line in template.splitlines()[1:])
    assert parse_config(yaml.safe_load(active)).model_dump() == Config().model_dump()


def test_the_reference_is_up_to_date():
    assert (ROOT / "config/README.md").read_text() == reference.markdown(), "run `make reference`"

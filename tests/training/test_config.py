import tomllib

import pytest

from lsmjax.errors import InputError
from lsmjax.forward.conditions import ANY_NANOPIPETTE, RANGES
from lsmjax.models import weights
from lsmjax.training.config import differences
from lsmjax.training.networks import read_objective
from tests.training.toy import CONFIGS

LOOP = "[loop]\nsteps = 10\nbatch = 16\n"


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", overrides=None):
        (tmp_path / "lab.toml").write_bytes(text.encode(encoding))
        return read_objective("encoder", tmp_path / "lab.toml", overrides).config

    return read


# pores.toml trains nothing. It is read through the configs that extend it.
@pytest.mark.parametrize("path", sorted({*CONFIGS.glob("*.toml")} - {CONFIGS / "pores.toml"}), ids=lambda p: p.stem)
def test_every_config_divides_among_four_devices(path):
    kind = next((kind for kind in ("mil", "tracer") if kind in path.stem), "encoder")
    objective = read_objective(kind, path, {"init_from": "trained"})
    config = objective.config
    assert config.name == path.stem
    assert config.loop.batch % (4 * objective.group_size * config.devices.accumulate) == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[loop]\nstep = 10\nbatch = 16", r"'loop.step' is not a setting. Did you mean 'steps'"),
        (LOOP + "learning_rate = 0.1", r"'loop.learning_rate' is not a setting here.*move it to its table"),
        ("[loop]\nsteps = 10", r"loop.batch: Field required"),
        (LOOP + "[optimiser]\nlearning_rate = nan", r"optimiser.learning_rate: .*finite"),
        (LOOP + "[simulator.sin]\nsnr = [30, 5]", r"simulator.sin.snr: give one number, or \[low, high\]"),
        (LOOP + "[simulator.nanopipette]\nsnrr = 5", r"'simulator.nanopipette.snrr' is not a setting. Did you mean"),
        (LOOP + "[loss]\nname = 'margin'", r"tower_hidden must be"),
        (LOOP + "[devices]\naccumulate = 2", r"accumulate must be 1 for the encoder"),
        ("format = 2\n" + LOOP, r"format 2 is newer"),
        ("[loop\n", r"the config cannot be read.*line 1"),
        pytest.param("#" * 2**21, r"the config cannot be read: it is over 1 MB", id="large"),
    ],
)
def test_a_wrong_config_names_its_file_and_key(read, text, message):
    with pytest.raises(InputError, match=rf"lab.toml: .*{message}"):
        read(text)


@pytest.mark.parametrize("kind", ["encoder", "mil"])
def test_the_papers_configs_inherit_no_physics(kind):
    simulator = tomllib.loads((CONFIGS / f"paper-{kind}.toml").read_text())["simulator"]
    assert simulator["sin"]["depth"] == [0.03, 0.08] and simulator["nanopipette_share"] == 0
    # These only shape terms whose weight is zero.
    assert {*RANGES, "noise"} - simulator["sin"].keys() == {"tension_exponent", "skirt_bp", "slow_time"}
    assert not any(simulator["sin"][weight] for weight in ("tension_share", "skirt_weight", "slow_weight"))


@pytest.mark.parametrize("kind", ["encoder", "mil", "tracer"])
def test_a_shipped_model_was_trained_with_the_config_that_it_names(kind):
    card = weights.load(None, kind).card
    config = read_objective(kind, CONFIGS.parent / card["made_by"][-1]["config"]).config
    # A setting that is newer than the weights takes its default here. The number of devices changes nothing.
    changes = differences(type(config).model_validate(card["training"]).model_dump(), config.model_dump())
    assert not {key for key, *_ in changes} - {"devices.count"}


def test_a_config_extends_another_key_by_key(read, tmp_path):
    (tmp_path / "base.toml").write_text("name = 'base'\n" + LOOP + "[simulator.sin]\nsnr = 5\nwander = 0")
    config = read("extends = 'base.toml'\n[simulator.sin]\nsnr = 7")
    assert (config.name, config.loop.steps, config.simulator.sin.snr, config.simulator.sin.wander) == (
        "lab",
        10,
        (7, 7),
        (0, 0),
    )
    with pytest.raises(InputError, match=r"none.toml: the config cannot be read"):
        read("extends = 'none.toml'")


def test_a_config_extends_one_that_extends_a_third_but_never_itself(read):
    config = read(f"extends = '{CONFIGS / 'encoder.toml'}'\n[simulator.sin]\nsnr = 7")
    assert (config.optimiser.name, config.simulator.sin.skirt_weight) == ("muon", (0, 0.55))
    with pytest.raises(InputError, match=r"lab.toml: this config ends up extending itself"):
        read("extends = 'lab.toml'")


def test_a_missing_config_and_one_for_the_other_network(tmp_path):
    with pytest.raises(InputError, match=r"none.toml: the config cannot be read: No such file"):
        read_objective("encoder", tmp_path / "none.toml")
    with pytest.raises(InputError, match="which network the config is for"):
        read_objective("encoder", CONFIGS / "paper-mil.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_reads_the_same_as_windows_saves_it(read, encoding):
    text = "# Dwell of 500 µs\n" + LOOP
    assert read(text.replace("\n", "\r\n"), encoding) == read(text)


def test_options_replace_the_files_values(read):
    config = read(LOOP, overrides={"loop.steps": 3, "loop.batch": None, "devices.count": 2})
    assert (config.loop.steps, config.loop.batch, config.devices.count) == (3, 16, 2)


def test_a_table_replaces_only_the_ranges_that_it_names(read):
    assert read(LOOP + "[simulator.nanopipette]\nsnr = 12").simulator.nanopipette == ANY_NANOPIPETTE.pin(snr=12)


def test_init_from_is_found_beside_the_config(read, tmp_path):
    (tmp_path / "earlier").mkdir()
    assert read("init_from = 'earlier'\n" + LOOP).init_from == str((tmp_path / "earlier").resolve())

"""The simulator against the physics that it claims."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import signal, stats

from lsmjax.forward import pore
from lsmjax.forward.conditions import NoiseSpectrum, nanopipette, sin_pore
from lsmjax.forward.draw import as_ranges, draw
from lsmjax.forward.library import as_barcodes
from lsmjax.forward.noise import noise_coefficients
from lsmjax.forward.trace import render, translocate
from lsmjax.forward.warp import brownian_warp
from lsmjax.molecules.barcode import Design, Label

BATCH, SAMPLES, START, PERIOD_S = 512, 1024, 64.3, 3e-6
MOLECULE = Design("two", labels=(Label(1000, 330), Label(4500, 180, 0.5)))
STEADY = sin_pore().pin(
    speed_sd=0, speed_trend=0, tension_share=0, sticking_share=0, dwell_sd=0, strand_speed_sd=0, strand_level=1,
    fold_slowdown=1, knot_share=0, bump_share=0, trailing_fold_share=0, missing_share=0, label_amplitude=1,
    label_spread=0, skirt_weight=0, slow_weight=0, wander=0, entry_ramp=0, linger=0, fold_rounding=0.001,
)  # fmt: skip


@jax.jit
def _simulate(barcode, ranges):
    def one(key):
        draw_key, event_key = jax.random.split(key)
        drawn = draw(draw_key, ranges)
        event = translocate(event_key, barcode, drawn)
        return render(None, event, drawn, SAMPLES, START, PERIOD_S), event, event.passage.folded_part, drawn

    return jax.vmap(one)(jax.random.split(jax.random.key(0), BATCH))


def simulate(conditions, design=MOLECULE):
    return jax.tree.map(np.asarray, _simulate(as_barcodes([design]).take(0), as_ranges(conditions)))


def test_a_fold_conserves_area():
    folded, event, _, _ = simulate(STEADY.pin(folded_share=1))
    linear, *_ = simulate(STEADY.pin(folded_share=0))
    assert event.passage.fold.max() > 0.4
    np.testing.assert_allclose(folded.sum(axis=1), linear.sum(axis=1), rtol=3e-3)
    np.testing.assert_allclose(linear.sum(axis=1) * PERIOD_S, 9e-4 * (1 + (330 + 90) / 7228), rtol=1e-3)


def test_a_folded_event_is_two_strands_read_outward():
    traces, event, _, _ = simulate(STEADY.pin(folded_share=1, fold_position=0.25, forward_share=1))

    def after(travelled_bp):
        return traces[0, round(START + travelled_bp / 7228 * 9e-4 / PERIOD_S)]

    assert event.dwell_s[0] == pytest.approx(0.75 * 9e-4, rel=1e-4)
    assert [after(300), after(1807 - 1000), after(2200), after(4500 - 1807)] == pytest.approx([2, 3, 1, 1.5], abs=0.03)


def test_jitted_traces_agree_with_float64_at_the_real_batch_size():
    conditions = nanopipette().pin(dwell_s=7e-4, sticking_share=0, linger=0, entry_ramp=0, wander=0, folded_share=0)
    traces, event, _, drawn = simulate(conditions)
    for row in range(0, BATCH, 17):
        dwell = float(event.dwell_s[row]) / PERIOD_S
        # Integrate on a finer grid, and pad so far that nothing wraps round.
        time = ((np.arange(16 * SAMPLES) + 0.5) / 16 - START) / dwell
        position = np.interp(
            time, np.linspace(0, 1, event.passage.long_strand.shape[1]), event.passage.long_strand[row]
        )
        start, size, height = (np.float64(part[row])[:, None] for part in (event.start, event.size, event.height))
        inside = (time > 0) & (time < 1)
        labels = (height * ((position > start) & (position < start + size))).sum(axis=0) * inside
        backbone, labels = (part.reshape(-1, 16).mean(axis=1) for part in (inside, labels))
        value = {name: float(column[row]) for name, column in drawn.items() if column.ndim == 1}
        radians = 2 * np.pi * np.fft.rfftfreq(8 * SAMPLES)
        per_bp = dwell / event.passage.duration[row] / 7228
        skirts = 1 - value["skirt_weight"] * (1 - 1 / (1 + (radians * value["skirt_bp"] * per_bp) ** 2))
        amplifier = signal.freqs(
            *signal.bessel(4, 2 * np.pi * value["bandwidth_hz"] * PERIOD_S, analog=True, norm="mag"), radians
        )
        spectrum = np.fft.rfft(backbone, 8 * SAMPLES) + skirts * np.fft.rfft(labels, 8 * SAMPLES)
        fast = np.fft.irfft(
            spectrum * amplifier[1] * np.exp(-0.5 * (radians * value["sensing_bp"] * per_bp / 2.3548) ** 2)
        )
        keep, weight = np.exp(-1 / (value["slow_time"] * dwell)), value["slow_weight"]
        expected = (1 - weight) * fast + weight * signal.lfilter([1 - keep], [1, -keep], fast)
        expected /= 1 - weight * np.exp(-0.65 / value["slow_time"])
        np.testing.assert_allclose(traces[row], expected[:SAMPLES], atol=0.06)
        assert np.abs(traces[row] - expected[:SAMPLES]).mean() < 2e-3


@pytest.mark.parametrize("tension_share", [0, 1])
def test_speed_statistics_are_those_measured_on_rulers(tension_share):
    _, event, _, _ = simulate(sin_pore().pin(folded_share=0, tension_share=tension_share, sticking_share=0))

    def spread(first_bp, second_bp):
        knots = np.linspace(0, 1, event.passage.long_strand.shape[1])
        shares = [
            np.diff(np.interp(np.array([first_bp, second_bp]) / 7228, way, knots))[0]
            for way in event.passage.long_strand
        ]
        times_s = shares * event.dwell_s
        return times_s.std() / times_s.mean()

    assert 0.08 < np.log(event.dwell_s).std() < 0.13
    assert 0.17 < spread(2500, 2900) < 0.21
    assert spread(2000, 3500) == pytest.approx(0.12, abs=0.02)


def speeds(**ranges):
    """Log speed in each step of a linear event, less its mean."""
    log_speed = np.log(np.diff(simulate(STEADY.pin(folded_share=0, **ranges))[1].passage.long_strand))
    return log_speed - log_speed.mean(axis=1, keepdims=True)


def test_a_trend_is_the_change_of_log_speed_from_entry_to_exit():
    np.testing.assert_allclose(speeds(speed_trend=-0.3)[0], np.linspace(0.15, -0.15, 96), atol=3e-3)


def test_tension_slows_the_molecule_by_a_power_of_time_until_the_tail_rushes_out():
    log_speed, time = speeds(tension_share=1, tension_exponent=0.2), (np.arange(96) + 0.5) / 96
    assert np.polyfit(np.log(time[:60] + 0.1), log_speed[0, :60], 1)[0] == pytest.approx(-0.2, abs=1e-3)
    assert (log_speed[:, -1] > log_speed[:, 65] + 0.4).all()


def test_a_molecule_that_sticks_stands_nearly_still_for_a_moment():
    log_speed = speeds(sticking_share=1)
    slow = log_speed < log_speed.max(axis=1, keepdims=True) - np.log(2)
    assert slow.any(axis=1).mean() > 0.95 and slow.mean(axis=1).max() < 0.15


def test_thermal_kicks_are_rough_and_the_empirical_profile_is_smooth():
    smooth, rough = (
        speeds(speed_sd=0.2, speed_correlation=0.04, tension_share=share, tension_exponent=0) for share in (0, 1)
    )
    assert [smooth.std(), rough.std()] == pytest.approx([0.2, 0.2], rel=0.1)
    assert np.diff(rough).std() > 1.5 * np.diff(smooth).std()


def test_two_strands_pass_more_slowly_than_one():
    traces, event, folded_part, _ = simulate(
        STEADY.pin(folded_share=1, fold_position=0.25, fold_slowdown=1.4, forward_share=1)
    )
    folded_s = 1.4 * 0.25 * 9e-4
    assert [event.dwell_s[0], folded_part[0] * event.dwell_s[0]] == pytest.approx(
        [folded_s + 4.5e-4, folded_s], rel=1e-3
    )
    passes_s = 1.4 * (1807 - 1000) / 7228 * 9e-4, folded_s + (4500 - 2 * 1807) / 7228 * 9e-4
    assert [traces[0, round(START + time_s / PERIOD_S)] for time_s in passes_s] == pytest.approx([3, 1.5], abs=0.03)


def test_the_short_strand_has_its_own_pace():
    folded_part = simulate(STEADY.pin(folded_share=1, fold_position=0.15, strand_speed_sd=0.2))[2]
    assert 0.2 < np.log(folded_part).std() < 0.2 * np.hypot(1, 0.6)


def test_the_second_strand_blocks_its_share_and_leaves_gradually():
    folded = STEADY.pin(folded_share=1, fold_position=0.25, forward_share=1, strand_level=0.7, fold_rounding=0.02)
    trace, per_bp = simulate(folded)[0][0], 9e-4 / 7228 / PERIOD_S
    # The sigmoid is at 1 / (1 + e) when its time constant, 0.02 of 5,421 bp, has passed.
    places_bp = np.array([300, 807, 1807 + 108])
    found = np.interp(START + places_bp * per_bp - 0.5, np.arange(SAMPLES), trace)
    assert found == pytest.approx([1.7, 2.4, 1 + 0.7 / (1 + np.e)], abs=0.03)


def test_a_fold_slips_to_a_label_nearby_which_becomes_one_lump():
    kinked = STEADY.pin(folded_share=1, forward_share=1, kink_share=1)
    near, far = (simulate(kinked.pin(fold_position=place))[1] for place in (0.2, 0.3))
    assert [near.passage.fold[0], far.passage.fold[0]] == pytest.approx([1000 / 7228, 0.3])
    assert near.height[:, 0].mean() == pytest.approx(0.7, abs=0.03) and (far.height[:, 0] == 1).all()


def test_a_molecule_that_enters_in_reverse_gives_the_mirrored_trace():
    forward, reverse = (simulate(STEADY.pin(folded_share=0, forward_share=share))[0][0] for share in (1, 0))
    peaks = np.array([np.average(np.arange(SAMPLES), weights=trace > 1.8) for trace in (forward, reverse)])
    assert (peaks + 0.5 - START) / 300 == pytest.approx([1000 / 7228, 6228 / 7228], abs=0.005)


def test_labels_vary_and_go_missing_as_asked():
    event = simulate(
        STEADY.pin(
            label_amplitude=1.2, label_spread=0.2, missing_share=0.25, label_width=0.5, dwell_sd=0.1, folded_share=0
        )
    )[1]
    heights = event.height[:, 0]
    assert (heights == 0).mean() == pytest.approx(0.25, abs=0.06)
    logs = np.log(heights[heights > 0])
    assert [logs.mean(), logs.std()] == pytest.approx([np.log(1.2), 0.2], abs=0.03)
    assert event.size[0, 0] * 7228 == pytest.approx(165)
    assert np.log(event.dwell_s).std() == pytest.approx(0.1, abs=0.01)


@pytest.mark.parametrize("blur", [{"skirt_weight": 0.6, "skirt_bp": 200}, {"slow_weight": 0.5, "slow_time": 0.15}])
def test_a_labels_amplitude_is_its_height_as_seen(blur):
    late = Design("late", labels=(Label(5500, 210),))
    with_label, bare = (
        simulate(STEADY.pin(folded_share=0, forward_share=1, **blur), design)[0][0] for design in (late, Design("bare"))
    )
    assert (with_label - bare).max() == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("strand_skirts", [0, 1])
def test_the_field_outside_a_wide_pore_feels_dna_before_it_enters(strand_skirts):
    wide = STEADY.pin(folded_share=0, skirt_weight=0.5, skirt_bp=400, strand_skirts=strand_skirts)
    trace, away_bp = simulate(wide, Design("bare"))[0][0], np.array([200, 400, 800])
    before = np.interp(START - 0.5 - away_bp / 7228 * 9e-4 / PERIOD_S, np.arange(SAMPLES), trace)
    assert before == pytest.approx(strand_skirts * 0.25 * np.exp(-away_bp / 400), abs=0.005)
    assert trace.sum() * PERIOD_S == pytest.approx(9e-4, rel=1e-3)


@pytest.mark.parametrize(
    ("defect", "least", "most"),
    [("knot_share", 1.9, 2.1), ("bump_share", 0.9, 1.05), ("trailing_fold_share", 0.9, 1.05)],
)
def test_defects_add_their_strands(defect, least, most):
    extra = simulate(STEADY.pin(folded_share=0, **{defect: 1}), Design("bare"))[0] - 1
    assert least < extra.max() < most and (extra.max(axis=1) > 0.1).all()
    if defect == "trailing_fold_share":
        assert (extra.argmax(axis=1) > START + 0.83 * 300).all()


def test_the_plateau_builds_up_wanders_and_lingers():
    def bare(**ranges):
        return simulate(STEADY.pin(folded_share=0, **ranges), Design("bare"))[0]

    early, after = round(START + 0.035 * 300), round(START + 1.03 * 300)
    assert bare(entry_ramp=0.5)[0, early] == pytest.approx(1 - 0.5 / np.e, abs=0.02)
    assert bare(linger=0.5)[0, after] == pytest.approx(0.5 / np.e, abs=0.02)
    assert bare(wander=0.1)[:, 100:330].std() == pytest.approx(0.1, rel=0.1)


def test_a_slow_plateau_passes_one_level_and_its_tail_does_not_come_before_it():
    slow = STEADY.pin(folded_share=0, dwell_s=800 * PERIOD_S, slow_weight=0.5, slow_time=0.5)
    trace = simulate(slow, Design("bare"))[0][0]
    assert trace[round(START + 0.65 * 800)] == pytest.approx(1, abs=0.005)
    assert trace[-1] > 0.3 and np.abs(trace[:40]).max() < 0.005


def test_ranges_are_drawn_by_their_weights_and_scales():
    kinds = as_ranges([sin_pore().pin(snr=(1, 100), fold_anywhere=1), nanopipette()], [3, 1])
    drawn = jax.jit(jax.vmap(lambda key: draw(key, kinds)))(jax.random.split(jax.random.key(0), 4000))
    sin = np.asarray(drawn["level_pa"]) > 200
    assert sin.mean() == pytest.approx(0.75, abs=0.03)
    assert np.median(np.asarray(drawn["snr"])[sin]) == pytest.approx(10, rel=0.15)
    assert np.asarray(drawn["fold_position"])[sin].mean() == pytest.approx(0.25, abs=0.01)


def test_dwell_grows_with_length_by_the_published_power():
    short, long = (simulate(STEADY.pin(folded_share=0), Design("bare", bp))[1].dwell_s for bp in (5000, 10_000))
    np.testing.assert_allclose(long / short, 2**1.26, rtol=1e-4)


def test_folds_have_the_measured_share_and_quartiles():
    _, _, folded_part, drawn = simulate(nanopipette().pin(kink_share=0))
    assert (folded_part > 0).mean() == pytest.approx(0.65, abs=0.06)
    assert drawn["forward_share"].mean() == pytest.approx(0.5, abs=0.07)
    assert np.quantile(folded_part[folded_part > 0], [0.25, 0.5, 0.75]) == pytest.approx([0.15, 0.28, 0.40], abs=0.07)


@pytest.mark.parametrize("diameter_nm, depth", [(8, 0.067), (10, 0.042), (13, 0.024), (25, 0.006)])
def test_depth_follows_the_conductance_of_the_pore(diameter_nm, depth):
    assert sin_pore(diameter_nm).middle("depth") == pytest.approx(depth, abs=6e-4)


@pytest.mark.parametrize(
    ("spectrum", "tilt"),
    [(NoiseSpectrum(), -0.3), (NoiseSpectrum(frequency_hz=(1e3, 2e4, 1e5, 1e6), density=(30, 2, 1, 9)), 0)],
    ids=["formula", "table"],
)
def test_noise_has_the_spectrum_and_the_snr_asked_for(spectrum, tilt):
    drawn = draw(
        jax.random.key(0), as_ranges(sin_pore().pin(noise=spectrum, snr=10, bandwidth_hz=3e5, noise_tilt=tilt))
    )
    keys = jax.random.split(jax.random.key(1), 64)
    noise = jax.jit(jax.vmap(lambda key: jnp.fft.irfft(noise_coefficients(key, drawn, 8192, 1e-6))))(keys)
    frequency_hz, measured = signal.welch(np.asarray(noise), 1e6, nperseg=512)
    frequency_hz, measured = frequency_hz[2:-1], measured.mean(axis=0)[2:-1]
    gain = np.abs(signal.freqs(*signal.bessel(4, 3e5, analog=True, norm="mag"), frequency_hz)[1]) ** 2
    ratio = measured / (spectrum.at(frequency_hz) * frequency_hz**tilt * gain)
    assert np.abs(np.log(ratio / ratio.mean())).max() < 0.15
    assert np.sqrt(measured[frequency_hz < 250e3].sum() * 1e6 / 512) == pytest.approx(0.1, rel=0.08)
    assert abs(np.corrcoef(noise[0, 1:], noise[0, :0:-1])[0, 1]) < 0.1


def test_the_amplifier_is_a_four_pole_bessel_filter():
    frequency_hz = np.geomspace(1e3, 2e6, 30)
    expected = signal.freqs(*signal.bessel(4, 1e5, analog=True, norm="mag"), frequency_hz)[1]
    np.testing.assert_allclose(pore.bessel_response(jnp.asarray(frequency_hz), 1e5), expected, atol=1e-4)


def test_the_brownian_warp_is_its_recurrence():
    key, trace = jax.random.key(3), np.sin(np.arange(700) / 20)
    place = [0.0]
    for step in np.asarray(jax.random.normal(key, (699,)), float):
        place.append(max(0.0, place[-1] + 1 + 3.0 * step))
    np.testing.assert_allclose(
        brownian_warp(key, jnp.asarray(trace), 3.0, 700), np.interp(place, np.arange(700), trace), atol=1e-3
    )


def test_a_ring_is_two_strands_all_the_way_and_is_caught_anywhere():
    ring = Design("ring", labels=(Label(1000, 150),))
    traces, event, folded_part, _ = simulate(STEADY.pin(ring_share=1, trailing_fold_share=1), ring)
    inside = traces[:, 68 : round(START + 4.5e-4 / PERIOD_S) - 2]
    assert event.dwell_s == pytest.approx(4.5e-4, rel=1e-4) and folded_part == pytest.approx(1, abs=1e-4)
    assert np.median(inside, axis=1) == pytest.approx(2, abs=0.01) and inside.min() > 1.97
    np.testing.assert_allclose(traces.sum(axis=1) * PERIOD_S, 9e-4 * (1 + 150 / 7228), rtol=5e-3)
    assert stats.kstest(inside.argmax(axis=1) / inside.shape[1], "uniform").statistic < 0.08


def test_a_double_fold_is_three_strands_and_conserves_area():
    bare, event, _, _ = simulate(STEADY.pin(double_fold_share=1, folded_share=0), Design("bare"))
    assert bare.max(axis=1) == pytest.approx(3, abs=0.02)
    # The dwell is shorter by the time that the two extra strands would have taken.
    np.testing.assert_allclose(event.dwell_s + 2 * (bare > 2).sum(axis=1) * PERIOD_S, 9e-4, rtol=0.015)
    labelled, *_ = simulate(STEADY.pin(double_fold_share=1, folded_share=0))
    assert np.median(labelled.sum(axis=1)) * PERIOD_S == pytest.approx(9e-4 * (1 + (330 + 90) / 7228), rel=1e-3)

"""All that an analysis reads, and its first stages."""

from collections.abc import Mapping
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from lsmjax.analysis.identification.references import check_references
from lsmjax.analysis.latent.latent_map import LatentMap
from lsmjax.analysis.measurement import Measurement
from lsmjax.analysis.pipeline import Pipeline
from lsmjax.api.given.inputs import Sample, given_events, given_paths
from lsmjax.api.given.sample_sheet import sheet_events
from lsmjax.formats.analysis.samples import Sheet
from lsmjax.formats.atomic import PathLike
from lsmjax.formats.options import ReadOptions
from lsmjax.models.encoder.trained import Model, load_model
from lsmjax.models.weights import shipped_name
from lsmjax.molecules.barcode import Design
from lsmjax.signal.gating import Listed


class Inputs(NamedTuple):
    sample: Sample
    sheet: Sheet | None
    designs: list[Design]
    designs_file: Path | None
    control: Sample | None
    references: Mapping[str, Sample]
    saved_map: PathLike | None
    reading: ReadOptions | None
    only: Listed | None = None  # of the sample's events

    @property
    def files(self) -> tuple[Path, ...]:
        given: tuple[Sample | None, ...] = (
            self.sample,
            self.control,
            *self.references.values(),
            self.designs_file,
            self.saved_map,
        )
        given += (self.only.name,) if self.only else ()
        given += (self.sheet.path,) if self.sheet else ()
        return tuple(chain(*map(given_paths, given)))

    def encoder_and_map(self, model: str | Path | Model | None) -> tuple[Model, LatentMap | None, list[str]]:
        """A saved map means something only to the encoder that drew it, so by default that one is used."""
        if self.saved_map is None:
            return load_model(model), None, []
        name = shipped_name(LatentMap.load(self.saved_map).model_sha256) if model is None else None
        encoder, remarks = load_model(name or model), []
        if name not in (None, "encoder"):
            remarks = [f"{self.saved_map} was drawn with the older {name}, so this analysis uses that model too."]
        return encoder, LatentMap.load(self.saved_map, encoder.sha256), remarks

    def measure(self, pipeline: Pipeline) -> tuple[Measurement, Measurement | None, dict[str, Measurement], list[str]]:
        """The sample, the control, the references, and the warnings about their files."""
        progress = pipeline.progress
        warnings = [
            f"{path} is part of the sample too, so it is compared with itself. Name the sample's own files."
            for path in chain(*map(given_paths, (self.control, *self.references.values())))
            if any(path.resolve().is_relative_to(place.resolve()) for place in given_paths(self.sample))
        ]

        def one(given: Sample, role: str = "") -> Measurement:
            measured = pipeline.measure(given_events(given, self.reading, progress), only=None if role else self.only)
            warnings.extend(role + text for text in measured.warnings)
            return measured

        paths = given_paths(self.sample)
        sample = one(sheet_events(self.sheet, paths, self.reading, progress) if self.sheet else self.sample)
        blank = None if self.control is None else one(self.control, "Control: ")
        pure = {name: one(given, f"Reference {name!r}: ") for name, given in self.references.items()}
        check_references({name: known.embeddings for name, known in pure.items()})
        return sample, blank, pure, warnings

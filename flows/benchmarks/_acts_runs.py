"""ACTS's Kalman fit and its triplet seeding, each timed alone and on one thread. It needs pyacts."""

import json
from functools import reduce
from operator import or_
from pathlib import Path
from time import process_time
from typing import Any, NamedTuple

import acts
import numpy as np
from acts import examples
from acts.examples import reconstruction, simulation

from tripletfit.model.config import Config
from tripletfit.model.event_data.hits import Hits

SMEARING_MM = 0.0144
_PIXEL_BARREL = 8  # the volume of the generic detector
_QUIET, _UNITS = acts.logging.FATAL, acts.UnitConstants


class Timed(NamedTuple):
    """For each event, the algorithm's CPU time and the number of its results."""

    seconds: list[float]
    results: list[int]


def kalman_fit(folder: Path, field_t: float, events: int, muons: int) -> Timed:
    """Of muons with four hits in the generic detector's pixel barrel. Their hits are left in `folder`."""
    detector = examples.GenericDetector(logLevel=_QUIET)
    geometry, field = detector.trackingGeometry(), acts.ConstantBField(acts.Vector3(0, 0, field_t * _UNITS.T))
    sequence = _sequence(folder, events)
    _add_muons(sequence, folder, geometry, field, muons)
    reconstruction.addSeeding(
        sequence,
        geometry,
        field,
        seedingAlgorithm=reconstruction.SeedingAlgorithm.TruthSmeared,
        particleHypothesis=acts.ParticleHypothesis.muon,
    )
    # ACTS's helper sets the fit up as its examples do, and adds a matching to the truth, which is not to be timed.
    added = _Algorithms()
    reconstruction.addKalmanTracks(added, geometry, field, logLevel=_QUIET)
    return _run(sequence, added[0], added[0].config.outputTracks, examples.ConstTrackContainer)


def triplet_seeding(folder: Path, hits: Hits, config: Config, repeats: int) -> Timed:
    """Of one event. It gets the field and the limits of `[tracks]`, and keeps its defaults otherwise."""
    sequence, limits = _sequence(folder, repeats), config.tracks
    sequence.addAlgorithm(source := _Points(hits))
    seeding = examples.GridTripletSeedingAlgorithm(
        level=_QUIET,
        inputSpacePoints=source.COLLECTION,
        outputSeeds="seeds",
        bFieldInZ=config.detector.field_t * _UNITS.T,
        minPt=limits.pt_min_gev * _UNITS.GeV,
        cotThetaMax=np.sinh(limits.eta_max),
        impactMax=limits.d0_max_mm,
        collisionRegionMin=-limits.z0_max_mm,
        collisionRegionMax=limits.z0_max_mm,
    )
    return _run(sequence, seeding, "seeds", acts.SeedContainer)


def _sequence(folder: Path, events: int) -> Any:
    return examples.Sequencer(events=events, numThreads=1, logLevel=_QUIET, trackFpes=False, outputDir=str(folder))


def _add_muons(sequence: Any, folder: Path, geometry: Any, field: Any, muons: int) -> None:
    smearing = [{"index": index, "type": "Gauss", "mean": 0, "stddev": SMEARING_MM} for index in (0, 1)]
    header = {"acts-geometry-hierarchy-map": {"format-version": 0, "value-identifier": "digitization-configuration"}}
    sensors, volumes = folder / "sensors.json", folder / "volumes.json"
    sensors.write_text(json.dumps(header | {"entries": [{"volume": _PIXEL_BARREL, "value": {"smearing": smearing}}]}))
    volumes.write_text(json.dumps([{"volume": _PIXEL_BARREL}]))
    random = examples.RandomNumbers(seed=1)
    simulation.addParticleGun(
        sequence,
        simulation.MomentumConfig(1 * _UNITS.GeV, 10 * _UNITS.GeV, transverse=True),
        simulation.EtaConfig(-1.5, 1.5, uniform=True),
        simulation.ParticleConfig(muons, acts.PdgParticle.eMuon, randomizeCharge=True),
        rnd=random,
    )
    simulation.addFatras(sequence, geometry, field, rnd=random, outputDirCsv=folder)
    simulation.addDigitization(sequence, geometry, field, sensors, outputDirCsv=folder, rnd=random)
    simulation.addDigiParticleSelection(sequence, simulation.ParticleSelectorConfig(measurements=(4, 5)))
    points = reconstruction.addSpacePointsMaking(sequence, geometry, volumes, None)
    sequence.addWriter(examples.CsvSpacePointWriter(level=_QUIET, inputSpacePoints=points, outputDir=str(folder)))


class _Algorithms(list[Any]):
    """Stands in for a sequence."""

    config = examples.Sequencer.Config(logLevel=_QUIET)
    addAlgorithm = list.append

    def addWhiteboardAlias(self, *_names: str) -> None:
        pass


class _Points(examples.IAlgorithm):  # type: ignore[misc]
    """Gives each event the same hits. The seeding crashes on those of ACTS's own CSV reader."""

    COLLECTION = "points"

    def __init__(self, hits: Hits) -> None:
        super().__init__(self.COLLECTION, _QUIET)
        self._rows = np.column_stack([hits.x, hits.y, hits.z, np.hypot(hits.x, hits.y), np.arctan2(hits.y, hits.x)])
        self._write = examples.WriteDataHandle(self, acts.SpacePointContainer, self.COLLECTION)
        self._write.initialize(self.COLLECTION)

    def execute(self, context: Any) -> Any:
        names = ("SourceLinks", "X", "Y", "Z", "R", "Phi", "VarianceZ", "VarianceR")
        points = acts.SpacePointContainer(reduce(or_, (getattr(acts.SpacePointColumns, name) for name in names)))
        for row in self._rows.tolist():
            point = points.createSpacePoint()
            point.x, point.y, point.z, point.r, point.phi = row
            point.varianceZ = point.varianceR = SMEARING_MM**2
        self._write(context, points)
        return examples.ProcessCode.SUCCESS


class _Stopwatch(examples.IAlgorithm):  # type: ignore[misc]
    """Notes the CPU time whenever an event passes it, and the size of a collection if it is given one."""

    def __init__(self, name: str, collection: str = "", kind: type | None = None) -> None:
        super().__init__(name, _QUIET)
        self.times: list[float] = []
        self.sizes: list[int] = []
        self._read = kind and examples.ReadDataHandle(self, kind, collection)
        if self._read:
            self._read.initialize(collection)

    def execute(self, context: Any) -> Any:
        self.times.append(process_time())
        if self._read:
            self.sizes.append(len(self._read(context.eventStore)))
        return examples.ProcessCode.SUCCESS


def _run(sequence: Any, algorithm: Any, collection: str, kind: type) -> Timed:
    before, after = _Stopwatch("before"), _Stopwatch("after", collection, kind)
    for step in (before, algorithm, after):
        sequence.addAlgorithm(step)
    sequence.run()
    return Timed([end - start for start, end in zip(before.times, after.times, strict=True)], after.sizes)

"""Cooperation in simulation. tools/cooperation_accuracy.py runs the same city with many seeds."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from coopnav.filters.kalman import FIXED
from coopnav.filters.reweighting import Tails
from coopnav.fusion.cooperation.neighbourhood import MAX_NEIGHBOURS
from coopnav.fusion.cooperation.pair import levelled, update_pair
from coopnav.fusion.cooperation.settings import BaselineModel
from coopnav.fusion.cooperation.sightings import SIGHTING
from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.peers import PeerEpoch, PeerState
from coopnav.gnss.positions import Place
from coopnav.gnss.signals import SATELLITE_IDS, System, satellite_name
from coopnav.gnss.uwb import UWB_RANGE, UwbRanges
from coopnav.runtime.snapshots import snapshot_from_wire, snapshot_to_wire
from coopnav.simulator.channel import ChannelModel
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.cooperative import ROADSIDE_UNIT, CooperativeFleet, Radio, VehicleUwb
from coopnav.simulator.fleet import SatelliteFault, Scenario, Vehicle, city_vehicles, simulate_drive
from coopnav.simulator.observables import ReceiverModel
from coopnav.simulator.routes import Circle, Parked
from coopnav.simulator.uwb import SimulatedTag, TagModel, ring_of_anchors

SECONDS, WARM_UP_S = 60, 20
OPEN = Scenario(city=OPEN_SKY)


def place_of(fix):
    return Place(fix.lat_deg, fix.lon_deg, fix.height_m)


def error_m(place, truth):
    return math.hypot(*(enu_axes_at(truth.position_m) @ (place.ecef_m() - truth.position_m))[:2])


def gain(outcomes):
    """By what share the horizontal RMS falls."""
    errors_m = np.array(
        [(error_m(one.alone.place, one.truth), error_m(place_of(one.fix), one.truth)) for one in outcomes]
    )
    alone_m, together_m = np.sqrt(np.mean(errors_m**2, axis=0))
    return 1 - together_m / alone_m


def within_2drms(outcomes):
    drms_m = [math.hypot(one.fix.sigma_east_m, one.fix.sigma_north_m) for one in outcomes]
    return np.mean([error_m(place_of(one.fix), one.truth) for one in outcomes] <= 2 * np.array(drms_m))


@cache
def city(station=False, lossy=False, tamper=lambda offer: offer):
    """The settled outcomes of ten cars, and their engines."""
    radio, scenario = Radio(ChannelModel(0.3, 0.1, 0.02) if lossy else ChannelModel()), Scenario()
    fleet = CooperativeFleet(
        scenario, city_vehicles(10), stations=[ROADSIDE_UNIT] * station, radio=radio, uwb=VehicleUwb(), tamper=tamper
    )
    settled_ns = scenario.start_ns + WARM_UP_S * 10**9
    return [one for one in fleet.run(SECONDS) if one.truth.time_ns >= settled_ns], fleet.engines


def offers(scenario, vehicle, seconds):
    engine = Engine(name=vehicle.id)
    for step in simulate_drive(scenario, vehicle, seconds):
        for record in step.records:
            engine.push(record)
        yield engine.offer()


def test_single_differences_with_a_free_clock_are_double_differences_with_their_full_covariance():
    random, count = np.random.default_rng(3), 9
    singles = np.zeros(count, SIGHTING)
    units = random.normal(size=(count, 3))
    singles["unit"] = units = units / np.linalg.norm(units, axis=1, keepdims=True)
    singles["code_m"], singles["code_m2"] = random.normal(500, 1, count), random.uniform(0.5, 4, count)
    singles["satellite"], singles["primary"], singles["group"] = np.arange(count), True, 5
    mean, covariance, keys = np.zeros(5), np.diag([1e6, 1e6, 1e6, 1e6, 0]), np.array([FIXED] * 4 + [5])
    given, gaussian = np.zeros(SATELLITE_IDS, np.float32), Tails(1e9, 1e9, 1.0)
    update_pair(mean, covariance, keys, singles, given, 1.0, 50.0, 0.0, gaussian, BaselineModel())

    differencing = np.c_[-np.ones(count - 1), np.eye(count - 1)]
    design, weight = differencing @ -units, np.linalg.inv(differencing @ np.diag(singles["code_m2"]) @ differencing.T)
    expected = np.linalg.inv(design.T @ weight @ design)
    assert covariance[:3, :3] == pytest.approx(expected, abs=1e-4)
    assert mean[:3] == pytest.approx(expected @ design.T @ weight @ differencing @ singles["code_m"], abs=1e-3)


@pytest.mark.parametrize(("height_m", "sigma_m", "expected_m"), [(3.0, 4.0, 0.3), (8.0, 0.3, 8.0)])
def test_a_doubtful_height_is_levelled_but_a_neighbour_on_a_bridge_stays_there(height_m, sigma_m, expected_m):
    here_m, covariance_m2 = np.array([6.378e6, 0, 0]), np.eye(3) * sigma_m**2
    offset = levelled(here_m, here_m + np.array([height_m, 10, 0]), np.zeros(3), covariance_m2, BaselineModel())
    assert height_m + offset[0, 0] == pytest.approx(expected_m, abs=0.15)


def test_ranges_between_cars_lower_their_error_honestly():
    outcomes, engines = city()
    assert gain(outcomes) >= 0.3 and within_2drms(outcomes) >= 0.9
    assert not any("excluded" in warning for engine in engines.values() for warning in engine.diagnostics.warnings)


def test_one_roadside_unit_takes_three_fifths_off_the_error_and_a_lossy_channel_leaves_two_thirds_of_the_gain():
    clear, lossy = city(station=True)[0], city(station=True, lossy=True)[0]
    assert gain(clear) >= 0.6 and gain(lossy) >= 2 / 3 * gain(clear)
    assert min(within_2drms(clear), within_2drms(lossy)) >= 0.9


def test_the_stated_uncertainty_of_baselines_holds_in_a_city():
    outcomes, _ = city()
    truths = {(one.vehicle, one.truth.time_ns): one.truth.position_m for one in outcomes}
    scores = [
        abs(line.range_m - math.dist(truths[line.peer, one.truth.time_ns], one.truth.position_m)) / line.sigma_range_m
        for one in outcomes
        for line in one.fix.baselines
    ]
    assert len(scores) > 2000 and np.mean(np.array(scores) <= 2) >= 0.9


def test_what_a_vehicle_shares_holds_nothing_of_its_neighbours():
    shared = [one.alone for one in city(station=True)[0] if one.vehicle == "car-1"]
    alone = [offer.state for offer in offers(Scenario(), city_vehicles(10)[0], SECONDS)]
    assert [state.place for state in shared] == [state.place for state in alone[WARM_UP_S:]]


def test_neighbours_without_ranges_never_shrink_the_uncertainty():
    cars = [Vehicle(f"car-{at}", Parked(5.0 * at, 0, 1.5)) for at in range(4)]
    for one in CooperativeFleet(OPEN, cars).run(20):
        assert (place_of(one.fix), one.fix.sigma_east_m) == (one.alone.place, one.alone.sigma_east_m)


def test_repeating_ranges_between_parked_cars_cannot_remove_the_error_that_they_share():
    cars = [Vehicle(f"car-{at}", Parked(30.0 * (at % 2), 30.0 * (at // 2), 1.5)) for at in range(4)]
    *_, last = CooperativeFleet(OPEN, cars, uwb=VehicleUwb()).run(60)
    # Under an open sky that is nearly all of their error.
    assert 0.9 * last.alone.sigma_east_m < last.fix.sigma_east_m < 1.05 * last.alone.sigma_east_m


def says_it_is_fifty_metres_north(offer):
    if offer.peer != "car-1":
        return offer
    place = replace(offer.state.place, lat_deg=offer.state.place.lat_deg + 50 / 111_150)
    return replace(offer, state=replace(offer.state, place=place))


def is_spoofed_fifty_metres_north(offer):
    """Its ranges to the satellites move with its position, so only the UWB ranges can tell."""
    if offer.peer != "car-1":
        return offer
    signals, position_m = offer.epoch.signals.copy(), offer.state.place.ecef_m()
    for signal in signals:
        towards = navigation().state(int(signal["satellite"]), offer.epoch.time_ns)[:3] - position_m
        shift_m = -50 * enu_axes_at(position_m)[1] @ towards / np.linalg.norm(towards)
        signal["code_m"] += shift_m
        signal["phase_cycles"] += shift_m / 0.19
    return replace(says_it_is_fifty_metres_north(offer), epoch=Epoch(offer.epoch.time_ns, signals))


def navigation():
    return city()[1]["car-1"].navigation


@pytest.mark.parametrize("tamper", [says_it_is_fifty_metres_north, is_spoofed_fifty_metres_north])
def test_a_neighbour_fifty_metres_wrong_is_reported_and_harms_nobody(tamper):
    outcomes, engines = city(tamper=tamper)
    others = [one for one in outcomes if one.vehicle != "car-1"]
    assert gain(others) >= 0 and within_2drms(others) >= 0.9
    reports = [
        warning for engine in engines.values() for warning in engine.diagnostics.warnings if "excluded" in warning
    ]
    assert len(reports) >= 3 and all(report.startswith("car-1 is excluded") for report in reports)


@pytest.mark.parametrize("error_m", [-12.0, 5.0, 23.0])
def test_a_neighbour_whose_ranges_are_all_wrong_does_little_harm(error_m):
    def tamper(offer):
        ranges = (replace(one, range_m=max(one.range_m + error_m, 1.0)) for one in offer.ranges)
        return replace(offer, ranges=tuple(ranges)) if offer.peer == "car-1" else offer

    outcomes = list(CooperativeFleet(Scenario(), city_vehicles(10), uwb=VehicleUwb(), tamper=tamper).run(30))
    assert gain(outcomes) >= 0 and within_2drms(outcomes) >= 0.9


def test_a_neighbour_placed_by_other_means_serves_as_a_station():
    def placed(offer):
        state = replace(offer.state, place=OPEN.to_place((40, 0, 1.5)), sigma_east_m=0.1, sigma_north_m=0.1)
        return replace(offer, state=replace(state, sigma_up_m=0.1)) if offer.peer == "van" else offer

    cars = [Vehicle("car", Circle(120, 10)), Vehicle("van", Parked(40, 0, 1.5))]
    poor_orbits = tuple(SatelliteFault(satellite, 2.0 * (satellite % 5 - 2)) for satellite in range(SATELLITE_IDS))
    fleets = [CooperativeFleet(replace(OPEN, faults=poor_orbits, seed=seed), cars, tamper=placed) for seed in range(3)]
    outcomes = [one for fleet in fleets for one in list(fleet.run(40))[2 * WARM_UP_S :] if one.vehicle == "car"]
    assert gain(outcomes) > 0.4 and within_2drms(outcomes) >= 0.9


@pytest.mark.parametrize(
    ("scenario", "off_m", "sigma_m"), [(OPEN, 14.0, 1.0), (OPEN, 8.0, 0.3), (Scenario(), 8.0, 0.3)]
)
def test_a_neighbour_that_is_sure_of_a_wrong_place_is_not_followed(scenario, off_m, sigma_m):
    def sure(offer):
        place = replace(offer.state.place, lat_deg=offer.state.place.lat_deg + off_m / 111_150)
        state = replace(offer.state, place=place, sigma_east_m=sigma_m, sigma_north_m=sigma_m, sigma_up_m=sigma_m)
        return replace(offer, state=state) if offer.peer == "car-1" else offer

    fleet = CooperativeFleet(scenario, city_vehicles(5), uwb=VehicleUwb(), tamper=sure)
    others = [one for one in list(fleet.run(40))[5 * WARM_UP_S :] if one.vehicle != "car-1"]
    assert max(error_m(place_of(one.fix), one.truth) for one in others) < off_m / 3 and within_2drms(others) >= 0.9


def test_a_station_does_not_override_the_vehicles_own_anchors():
    car = Vehicle("car", Circle(30, 5))
    fleet = CooperativeFleet(OPEN, [car], stations=[ROADSIDE_UNIT])
    tag, engine = SimulatedTag(OPEN, car.route, ring_of_anchors(6, 60), TagModel()), fleet.engines["car"]
    for anchor in tag.anchors:
        engine.push(anchor)
    for one in fleet.run(15):
        for ranges in tag.until(one.truth.time_ns + 10**9):
            engine.push(ranges)
    assert place_of(one.fix) == one.alone.place and one.fix.baselines and error_m(one.alone.place, one.truth) < 0.3


def test_a_neighbour_that_states_no_position_is_never_blamed_for_it():
    fleet = CooperativeFleet(Scenario(), city_vehicles(5), radio=Radio(version_1=True))
    assert sum(len(one.fix.baselines) for one in fleet.run(30)) > 300
    assert not [text for engine in fleet.engines.values() for text in engine.diagnostics.warnings if "car-" in text]


def test_a_range_from_a_clock_that_was_never_set_is_passed_over():
    fleet = CooperativeFleet(OPEN, [Vehicle("a", Parked(0, 0, 1.5)), Vehicle("b", Parked(30, 0, 1.5))])
    for one in fleet.run(5):
        fleet.engines["a"].push(UwbRanges(np.array([(10**9, 20.0, b"b")], UWB_RANGE)))
        assert place_of(one.fix) == one.alone.place


def test_a_fault_that_five_satellites_cannot_place_is_found_by_a_neighbour():
    scenario, car = replace(OPEN, systems=(System.GPS,)), Vehicle("car", Parked(0, 0, 1.5))
    few = next(simulate_drive(scenario, car)).epoch.signals
    few = few["satellite"][np.argsort(-few["cn0_dbhz"])[:5]]
    scenario = replace(scenario, faults=(SatelliteFault(int(few[1]), 80.0),))
    heard = list(offers(scenario, Vehicle("van", Parked(40, 0, 1.5)), 5))
    errors_m = []
    for frames in ([None] * 5, heard):
        engine = Engine(Options(filter="raim"))
        for frame, step in zip(frames, simulate_drive(scenario, car), strict=False):
            seen = Epoch(step.epoch.time_ns, step.epoch.signals[np.isin(step.epoch.signals["satellite"], few)])
            fixes = [fix for record in filter(None, (*step.records[:-1], frame, seen)) for fix in engine.push(record)]
        errors_m.append(error_m(place_of(fixes[0]), step.truth))
    assert errors_m[0] > 25 and errors_m[1] < errors_m[0] / 3
    assert engine.diagnostics.warnings[0].startswith(f"{satellite_name(few[1])} is excluded")


def test_cars_in_streets_find_a_faulty_satellite_together():
    scenario, cars = Scenario(), city_vehicles(10)
    seen = next(simulate_drive(OPEN, cars[0])).epoch.signals
    faulty = int(seen["satellite"][seen["cn0_dbhz"].argmax()])
    fleet = CooperativeFleet(replace(scenario, faults=(SatelliteFault(faulty, 60.0, from_s=4),)), cars)
    assert list(fleet.run(10))
    warnings = [warning for engine in fleet.engines.values() for warning in engine.diagnostics.warnings]
    assert len(warnings) >= 5 and all(text.startswith(f"{satellite_name(faulty)} is excluded") for text in warnings)


@pytest.mark.parametrize(
    ("own_hz", "peer_hz", "offset_s", "stated", "limit_m"),
    [(1, 1, 0.0, True, 0.5), (5, 1, 0.37, True, 0.8), (1, 10, 0.043, True, 0.5), (1, 1, 0.3, False, 0.8)],
)
def test_baselines_between_moving_cars_are_aligned_whatever_their_rates_and_tags(
    own_hz, peer_hz, offset_s, stated, limit_m
):
    """They close at up to 25 m/s, so a tenth of a second wrong would be 2.5 m."""
    route, late = Circle(200, 15), replace(OPEN, rate_hz=peer_hz, start_ns=OPEN.start_ns + round(offset_s * 1e9))
    frames = list(offers(late, Vehicle("van", route, ReceiverModel(clock_steps=True)), 30))
    engine, errors_m = Engine(), []
    for step in simulate_drive(replace(OPEN, rate_hz=own_hz), Vehicle("car", Circle(120, -10)), 29):
        while frames[0].epoch.time_ns <= step.epoch.time_ns:
            engine.push(frames.pop(0) if stated else replace(frames.pop(0), state=None))
        (fix,) = (fix for record in step.records for fix in engine.push(record))
        for line in fix.baselines:
            there_m = OPEN.to_ecef(route.state((step.truth.time_ns - late.start_ns) * 1e-9))
            true_m = enu_axes_at(step.truth.position_m) @ (there_m - step.truth.position_m)
            errors_m.append(math.dist((line.east_m, line.north_m), true_m[:2]))
    assert len(errors_m) >= 27 * own_hz and np.median(errors_m) < limit_m


def test_frames_with_flipped_bits_never_carry_a_fix_away():
    fleet = CooperativeFleet(Scenario(), city_vehicles(3), stations=[ROADSIDE_UNIT], uwb=VehicleUwb())
    random, send = np.random.default_rng(0), fleet.channel.send

    def damaged(time_ns, receiver, frame):
        bits = np.unpackbits(np.frombuffer(frame, np.uint8))
        bits[random.integers(48, random.choice([480, len(bits)]), random.integers(4))] ^= 1  # half in the state
        send(time_ns, receiver, np.packbits(bits).tobytes())

    fleet.channel.send = damaged
    for one in fleet.run(80):
        assert error_m(place_of(one.fix), one.truth) < error_m(one.alone.place, one.truth) + 15


def test_a_resumed_engine_goes_on_bit_for_bit():
    def fixes(resumed):
        radio, scenario = Radio(ChannelModel(loss=0.2)), Scenario(rate_hz=2)
        fleet = CooperativeFleet(scenario, city_vehicles(5), stations=[ROADSIDE_UNIT], radio=radio, uwb=VehicleUwb())
        for outcome in fleet.run(8):
            yield outcome.fix.lat_deg, outcome.fix.sigma_east_m, outcome.fix.baselines
            if resumed:
                old, new = fleet.engines[outcome.vehicle], Engine(name=outcome.vehicle)
                new.navigation.restore(old.navigation.snapshot())
                new.restore(snapshot_from_wire(snapshot_to_wire(old.snapshot())))
                fleet.engines[outcome.vehicle] = new

    assert list(fixes(resumed=True)) == list(fixes(resumed=False))


def test_neighbours_are_limited_stale_frames_are_counted_and_the_silent_are_forgotten():
    engine, steps = Engine(), list(simulate_drive(OPEN, Vehicle("car", Parked(0, 0, 1.5)), 60))
    for record in steps[0].records:
        engine.push(record)
    frame = engine.offer()
    for number in range(MAX_NEIGHBOURS + 3):
        engine.push(replace(frame, peer=str(number + 1)))
    engine.push(PeerEpoch("unit", frame.epoch, PeerState.of_station(frame.epoch.time_ns, steps[0].truth.place)))
    peers = [line.peer for line in engine.push(steps[1].epoch)[0].baselines]
    assert len(peers) == MAX_NEIGHBOURS and "unit" in peers and engine.diagnostics.skipped["too many neighbours"] == 3
    for step in steps[2:]:
        (fix,) = engine.push(step.epoch)
    engine.push(replace(frame, peer="1"))
    assert [line.peer for line in fix.baselines] == ["unit"] and engine.diagnostics.skipped["stale frame"] == 1
    assert engine.snapshot()["cooperation.hood.count"] == 1

import threading
from concurrent.futures import ThreadPoolExecutor

import xarray

import seastar_sdr
from seastar_sdr.products.data import swath_file
from tests.support import simulated_frames


def test_passes_on_two_threads_take_turns_at_netcdf(monkeypatch):
    """Its C library crashes the process when two threads are in it."""
    write, both_inside = swath_file.write, threading.Barrier(2)
    meetings = []

    def write_with_company_if_possible(bench):
        try:
            meetings.append(both_inside.wait(timeout=1))
        except threading.BrokenBarrierError:
            write(bench)

    def receive(folder):
        return seastar_sdr.receive("in.raw16", output=folder, products="swath").report

    simulated_frames("noaa", 1).tofile("in.raw16")
    receive("alone")
    monkeypatch.setattr(swath_file, "write", write_with_company_if_possible)
    with ThreadPoolExecutor(2) as pool:
        reports = list(pool.map(receive, "ab"))
    assert meetings == [] and [each["failure"] for each in reports] == [None, None]
    for folder in "ab":
        xarray.testing.assert_equal(
            xarray.load_dataset(f"{folder}/swath.nc"), xarray.load_dataset("alone/swath.nc")
        )

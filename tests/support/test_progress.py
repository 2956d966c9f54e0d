import pytest

from msm_memory.support.progress import progress_bars, track


@pytest.mark.parametrize("shown", [False, True])
def test_progress_bars_appear_only_when_asked(shown):
    items = [1, 2]
    with progress_bars(shown):
        assert (track(items, "work") is items) != shown
        assert list(track(items, "work")) == items

import errno
import os
import platform
import subprocess
import sys
import threading
import warnings

import pytest

from sdaflow.common.machine import forked_map, is_out_of_memory, thread_map


@pytest.mark.parametrize(
    ("error", "expected"),
    [
        (MemoryError(), True),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), True),
        (ImportError("libopenblas.so: failed to map segment from shared object"), True),
        (RuntimeError("can't start new thread"), True),
        (ValueError("Error tokenizing data. C error: out of memory"), True),
        (OSError(errno.ENOENT, "No such file", "out of memory.tsv"), False),
        (KeyError("memory"), False),
    ],
)
def test_the_ways_of_running_out_of_memory(error, expected):
    wrapped = RuntimeError("a library's own words")
    wrapped.__cause__ = error
    assert is_out_of_memory(error) == is_out_of_memory(wrapped) == expected


FILL_AND_FREE = """
import resource
for _ in range(20):
    blocks = [b"x" * 10_000_000 for _ in range(4)]
    del blocks
print(resource.getrusage(resource.RUSAGE_SELF).ru_minflt)
"""


def page_faults(first="", **variables):
    return int(subprocess.check_output([sys.executable, "-c", first + FILL_AND_FREE], env=os.environ | variables))


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has these options")
def test_freed_memory_is_used_again_unless_the_user_says_otherwise():
    keep = "from sdaflow.cli.job_server import keep_freed_memory; keep_freed_memory()"
    assert (
        page_faults(keep)
        < min(page_faults(), page_faults(keep, MALLOC_MMAP_THRESHOLD_="100000", MALLOC_TOP_PAD_="0")) / 2
    )


def test_threads_that_silence_warnings_in_turn_leave_none_silenced():
    """The first thread leaves its block first, so the second puts back filters that hold the first one's."""
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def first():
        with warnings.catch_warnings(action="ignore"):
            first_in.set()
            second_in.wait()
        first_out.set()

    def second():
        first_in.wait()
        with warnings.catch_warnings():
            second_in.set()
            first_out.wait()

    with pytest.warns(UserWarning, match="heard"):
        thread_map(lambda task: task(), [first, second], threads=2)
        warnings.warn("heard", stacklevel=1)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere it takes threads")
@pytest.mark.filterwarnings("ignore:This process:DeprecationWarning")
def test_forked_work_keeps_its_order_and_a_failed_share_is_done_again():
    parent = os.getpid()
    found = forked_map(lambda item: (item, os.getpid()), range(7), 3)
    assert [item for item, _ in found] == list(range(7)) and len({pid for _, pid in found}) == 3
    assert forked_map(lambda item: item if os.getpid() == parent else os._exit(9), range(5), 2) == list(range(5))
    with pytest.raises(ZeroDivisionError):
        forked_map(lambda item: 1 / item, [1, 0], 2)

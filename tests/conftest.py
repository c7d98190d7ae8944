"""Fixtures for the tests that drive the real program."""
import os
import pathlib
import subprocess

import pytest

pytest.register_assert_rewrite("harness")
from harness import Gateway, ROOT, skip  # noqa: E402
from harness.manual import Reader  # noqa: E402


def pytest_addoption(parser):
    parser.addoption("--build", default=str(ROOT / "build"), help="the build folder")
    parser.addoption("--emulator", default="", help="the command that runs a cross-built gateway")
    parser.addoption("--data", default=str(ROOT / "../shared/data"), help="public recordings and databases")


@pytest.fixture(scope="session")
def build(request):
    return pathlib.Path(request.config.getoption("--build")).resolve()


@pytest.fixture(scope="session")
def data(request):
    folder = pathlib.Path(request.config.getoption("--data")).resolve()
    if not folder.is_dir():
        pytest.skip(f"the public data is not at {folder}")
    return folder


@pytest.fixture
def canroute(build, tmp_path, request):
    """Runs a subcommand in the test's folder, and checks its exit status."""

    def run(*arguments, stdin=b"", status=0):
        result = subprocess.run(
            [*request.config.getoption("--emulator").split(), build / "canroute", *map(str, arguments)],
            cwd=tmp_path,
            capture_output=True,
            timeout=120,
            input=stdin.encode() if isinstance(stdin, str) else stdin,
        )
        result.stdout, result.stderr = result.stdout.decode(errors="surrogateescape"), result.stderr.decode()
        assert result.returncode == status, result.stdout[-2000:] + result.stderr
        return result

    return run


@pytest.fixture
def start(build, tmp_path, request):
    """Starts gateways. At the end, the counters of each must add up, and it must stop cleanly."""
    gateways = []

    def start_one(configuration=None, **options):
        options.setdefault("prefix", request.config.getoption("--emulator").split())
        gateways.append(
            Gateway(build / "canroute", tmp_path / f"gateway{len(gateways)}.yaml", configuration, **options)
        )
        gateways[-1].stopped = True  # Until it is known to run.
        gateways[-1].wait_until_running()
        gateways[-1].stopped = False
        return gateways[-1]

    try:
        yield start_one
        for gateway in gateways:
            if not gateway.stopped:
                gateway.assert_counters_add_up()
                gateway.stop()
    finally:
        for gateway in gateways:
            gateway.process.kill()
            print(gateway.log())


@pytest.fixture
def spawn():
    """Starts other programs, and ends them with the test."""
    processes = []

    def spawn_one(*command, **options):
        processes.append(subprocess.Popen(list(map(str, command)), **options))
        return processes[-1]

    yield spawn_one
    for process in processes:
        process.kill()
        process.wait()


@pytest.fixture
def reader(build, tmp_path):
    """Follows a tutorial, and ends what that has left running."""
    reader = Reader(build, tmp_path)
    yield reader
    reader.close()


@pytest.fixture
def peer_program():
    """The path of another project's program, which is never required: CANROUTE_CANNELLONI names cannelloni."""

    def find(name):
        variable = f"CANROUTE_{name.upper()}"
        return os.environ.get(variable) or pytest.skip(f"set {variable} to test against the real {name}")

    return find


@pytest.fixture
def ipv6():
    if not os.path.exists("/proc/net/if_inet6"):
        skip("this kernel has no IPv6", required=False)


@pytest.fixture
def one_processor():
    """Keeps the test and what it starts on one processor, so that frames are handled in order, as on a real bus.

    vcan delivers a frame on the processor that sent it. If that one is held up, the next frame or even the reply can
    be handled first. The kernel's ISO-TP then sees a wrong sequence, and its J1939 can lose track of a session, so that
    closing the socket waits for ever.
    """
    processors = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(processors)})
    yield
    os.sched_setaffinity(0, processors)


@pytest.fixture
def injector(build):
    """The environment in which tests/fault_injector.cpp takes effect."""
    return {**os.environ, "LD_PRELOAD": str(build / "tests/libfault_injector.so")}

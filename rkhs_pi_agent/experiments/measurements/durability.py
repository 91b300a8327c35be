"""Measurements of what survives a killed training, and of how bad model files are refused."""

import io
import json
import subprocess
import sys
import time
import zipfile
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from rkhs_pi_agent import RKHSPI
from rkhs_pi_agent.storage import archive
from rkhs_pi_agent.storage.runs import MODEL, Run

KILLS_PER_SEED, LONGEST_WAIT = 10, 1.5

CAPPED_LOADER = """
import sys, time
if sys.platform == "linux":
    import resource
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
from rkhs_pi_agent import RKHSPI
for path in sys.argv[1:]:
    began = time.perf_counter()
    try:
        RKHSPI.load(path)
    except ValueError:
        print(time.perf_counter() - began)
"""


def kills(seed: int) -> dict[str, int]:
    """Resume one run again and again. Half the kills come at a random time, half during the next save."""
    rng, whole, mid_save, steps = np.random.default_rng(seed), 0, 0, 20
    with TemporaryDirectory() as folder:
        directory = Path(folder)
        command = [sys.executable, "-m", "rkhs_pi_agent.cli", "train", "--quiet", "--out", folder, "--seed", str(seed)]
        command += ["--env", "Pendulum-v1", "--env-kwargs", "max_episode_steps=10", "--settings", "rank=10"]
        subprocess.run([*command, "--steps", str(steps)], capture_output=True, check=True)
        for index in range(KILLS_PER_SEED):
            saved = (directory / MODEL).stat().st_mtime_ns
            longer = ["--steps", "100000", "--checkpoints", "10000", "--resume"]
            child = subprocess.Popen([*command, *longer], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            while (directory / MODEL).stat().st_mtime_ns == saved and child.poll() is None:
                time.sleep(0.01)
            time.sleep(rng.uniform(0.1, LONGEST_WAIT))
            deadline = time.monotonic() + 10
            while index % 2 and not any(directory.glob(".*.partial")) and time.monotonic() < deadline:
                time.sleep(0.0002)
            child.kill()
            child.wait()
            mid_save += any(directory.glob(".*.partial"))
            agent = RKHSPI.load(directory / MODEL)
            whole += Run.read(directory).seed == seed and len(agent._learner.buffer) == agent.num_timesteps >= steps
            steps = agent.num_timesteps
    return {"kills": KILLS_PER_SEED, "loaded whole": whole, "landed in a save": mid_save}


def bad_files(seed: int) -> dict[str, float]:
    """Load damaged, foreign, newer and oversized files, in a process that is capped at 2 GiB on Linux."""
    rng, file = np.random.default_rng(seed), io.BytesIO()
    RKHSPI(env="DoubleSlit-v0", seed=seed).learn(200).save(file)
    valid = file.getvalue()
    with zipfile.ZipFile(file) as opened:
        members = {name: [opened.read(name)] for name in opened.namelist()}
    newer = json.dumps(json.loads(members[archive.MANIFEST][0]) | {"version": 999}).encode()
    lie, cut = io.BytesIO(), int(rng.integers(1_000, len(valid) - 1_000))
    np.lib.format.write_array_header_1_0(lie, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)})
    contents = [
        valid[:cut],
        valid[:cut] + rng.bytes(64) + valid[cut + 64 :],
        _zipped({"policy.pth": [b""]}),
        _zipped(members | {archive.MANIFEST: [newer]}),
        _zipped(members | {"transitions/rewards.npy": [lie.getvalue()]}),
        _zipped(members | {"transitions/rewards.npy": [bytes(2**20)] * 2_100}),
    ]
    with TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.zip") for index in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content)
        output = subprocess.run([sys.executable, "-c", CAPPED_LOADER, *paths], capture_output=True, check=True).stdout
    seconds = list(map(float, output.split()))
    return {"files": len(contents), "refused": len(seconds), "slowest refusal, s": max(seconds)}


def _zipped(members: dict[str, list[bytes]]) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as opened:
        for name, pieces in members.items():
            with opened.open(name, "w", force_zip64=True) as member:
                member.writelines(pieces)
    return file.getvalue()

"""Other groups' channels, read from a folder that holds them; see docs/architecture.md."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import loadmat

import irs_manifold as irs

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data"
# A 1-bit element at 5.53 GHz, off and on, read from a plot in mheinri/OpenSourceRIS (7982a57).
MEASURED = 10 ** (np.array([-5.11, -1.82]) / 20) * np.exp(1j * np.radians([-170.1, 9.3]))


class Case(NamedTuple):
    channel: irs.Channel
    options: dict  # for `optimize`
    peer: np.ndarray | None = None  # the owners' own result for each draw


def weighted_sum_rate(folder: Path, power_dbm: float = 0) -> Case:
    """The file holds the ingredients of Rician channels. The weights give the rate in nats."""
    file = loadmat(folder / "weighted-sum-rate" / "user_channel.mat", squeeze_me=True)
    G, Hr, Hd = (np.moveaxis(file[name], -1, 0) for name in ("G_sig", "Hr_sig", "Hd_w"))

    def steering(name: str, size: int) -> np.ndarray:
        return np.exp(1j * np.pi * np.multiply.outer(np.sin(file[name]), np.arange(size)))

    M, Nt = G.shape[1:]
    sight = np.outer(steering("IRS_angle", M), steering("AP_angle", Nt).conj())
    G = file["eb1"] * sight + file["eb2"] * G
    Hr = file["ps"] * (file["eb1"] * steering("User_angle", M).conj() + file["eb2"] * Hr)
    weights = np.log(2) / file["path_d"] / (1 / file["path_d"]).sum()
    options = {"objective": irs.SumRate(weights), "power_dbm": power_dbm, "noise_dbm": 0}
    return Case(irs.Channel(G[:, None], Hr.conj(), (file["pd"] * Hd).conj()), options)


def robust_miso(folder: Path, objective: str) -> Case:
    paths = sorted((folder / "robust-miso").glob("*_ALL.mat"))
    channel = irs.load_channel(paths, signal="H_IU_ALL'*Phi*H_BI_ALL + H_BU_ALL'")
    return Case(channel, {"objective": objective, "power_dbm": 30, "noise_dbm": -80})


def peer(folder: Path, name: str) -> Case:
    objective, power_dbm, noise_dbm = {
        "mimo": ("mimo", 30, -90),
        "lossy_mimo": ("mimo", 30, -88),
        "ofdm_los": ("ofdm", 41.7609, -92.2391),
        "ofdm_nlos": ("ofdm", 41.7609, -92.2391),
        "min_power": (irs.MinPower(20), 30, 30),
    }[name]
    options = {"objective": objective, "power_dbm": power_dbm, "noise_dbm": noise_dbm}
    with np.load(folder / "peers" / f"{name}.npz") as file:
        if "states" in file:
            options["states"] = file["states"]
        if objective == "ofdm":  # the files hold taps
            cascade, direct = np.fft.fft(file["V"], 1000).mT, np.fft.fft(file["hd"], 1000)
            channel = irs.Channel.from_cascade(cascade[..., None], direct.conj()[..., None])
        else:
            channel = irs.Channel(file["G"][:, None], file["Hr"].conj(), file["Hd"].conj())
        return Case(channel, options, file["peer"])

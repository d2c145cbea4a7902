"""Write SEND packages of simulated rats, for the tests, the benchmark and the bundled example."""

import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

# Organ, finding, its category, the lifetime rate in controls, the top dose's hazard ratio, lethal.
FINDINGS = [
    ("LIVER", "ADENOMA, HEPATOCELLULAR", "BENIGN", 0.04, 6, False),
    ("LIVER", "CARCINOMA, HEPATOCELLULAR", "MALIGNANT", 0.015, 4, True),
    ("LIVER", "HYPERTROPHY", "NON-NEOPLASTIC", 0.08, 8, False),
    ("KIDNEY", "ADENOMA, TUBULE", "BENIGN", 0.004, 22, False),
    ("KIDNEY", "NEPHROPATHY, CHRONIC", "NON-NEOPLASTIC", 0.55, 1, False),
    ("GLAND, PITUITARY", "ADENOMA, PARS DISTALIS", "BENIGN", 0.4, 1, True),
    ("GLAND, THYROID", "ADENOMA, C-CELL", "BENIGN", 0.12, 1, False),
    ("GLAND, ADRENAL", "PHEOCHROMOCYTOMA", "BENIGN", 0.09, 1, False),
    ("GLAND, ADRENAL", "PHEOCHROMOCYTOMA", "MALIGNANT", 0.01, 1, True),
    ("LUNG", "ADENOMA, BRONCHIOLO-ALVEOLAR", "BENIGN", 0.02, 1, False),
    ("BRAIN", "GLIOMA", "MALIGNANT", 0.005, 1, True),
    ("SKIN", "FIBROMA", "BENIGN", 0.04, 1, False),
]


def many_findings(count):
    rates = np.resize([0.003, 0.006, 0.01, 0.03, 0.1, 0.3], count)
    return [
        (
            f"ORGAN {i % 40}",
            f"LESION {i}",
            ("BENIGN", "NON-NEOPLASTIC", "MALIGNANT")[i % 3],
            rate,
            1 + 5 * (i % 97 == 3),
            i % 3 == 2,
        )
        for i, rate in enumerate(rates)
    ]


def domains(
    study,
    year=2025,
    doses=(0, 25, 75, 250),
    size=50,
    findings=FINDINGS,
    seed=0,
    strain="WISTAR HAN",
):
    """Return a frame for each domain. The top dose dies sooner, and some organs are lost."""
    rng, start = np.random.default_rng([seed, year]), pd.Timestamp(year, 3, 1)
    dose = np.tile(np.repeat(doses, size), 2)
    ids, sets = [f"{study}-{i:04}" for i in range(len(dose))], [f"S{each}" for each in dose]
    share = dose / (max(doses) or 1)
    day = np.minimum(
        np.ceil(728 * (rng.exponential(size=len(dose)) / (0.4 + 0.5 * share)) ** 0.25), 728
    )
    organs = sorted({row[0] for row in findings})
    lost = {organ: rng.random(len(dose)) < 0.01 for organ in organs}
    records, marked = [], {organ: lost[organ].copy() for organ in organs}
    for organ, name, category, rate, ratio, lethal in findings:
        hazard = (
            -np.log1p(-rate)
            * rng.gamma(12, 1 / 12, 2).repeat(len(dose) // 2)
            * (1 + (ratio - 1) * share**2)
        )
        has = (rng.exponential(size=len(dose)) < hazard * (day / 728) ** 3) & ~lost[organ]
        marked[organ] |= has
        records += [
            (ids[i], organ, name, category, "", "NY"[int(lethal and day[i] < 728)])
            for i in np.flatnonzero(has)
        ]
    for organ in organs:
        records += [
            (ids[i], organ, "UNREMARKABLE", "", "", "") for i in np.flatnonzero(~marked[organ])
        ]
        records += [(ids[i], organ, "", "", "NOT DONE", "") for i in np.flatnonzero(lost[organ])]
    mi = pd.DataFrame(
        records, columns=["USUBJID", "MISPEC", "MISTRESC", "MIRESCAT", "MISTAT", "MIDTHREL"]
    )
    tf = mi[mi["MIRESCAT"].isin(["BENIGN", "MALIGNANT"])].rename(
        columns=lambda name: name.replace("MI", "TF", 1)
    )
    parameters = [
        (f"S{d}", f"{d} mg/kg", *pair)
        for d in doses
        for pair in [
            ("TRTDOS", str(d)),
            ("TRTDOSU", "mg/kg"),
            *[("TCNTRL", "Vehicle Control")] * (d == 0),
        ]
    ]
    summary = {
        "SPECIES": "RAT",
        "STRAIN": strain,
        "ROUTE": "ORAL GAVAGE",
        "STSTDTC": f"{year}-02-20",
    }
    deaths = (start + pd.to_timedelta(day - 1, "D")).strftime("%Y-%m-%d")
    frames = {
        "dm": pd.DataFrame(
            {"USUBJID": ids, "SEX": np.repeat(["M", "F"], len(dose) // 2), "SETCD": sets}
        ),
        "tx": pd.DataFrame(parameters, columns=["SETCD", "SET", "TXPARMCD", "TXVAL"]),
        "ts": pd.DataFrame(list(summary.items()), columns=["TSPARMCD", "TSVAL"]),
        "ex": pd.DataFrame({"USUBJID": ids, "EXSTDTC": f"{start:%Y-%m-%d}T08:00"}),
        "ds": pd.DataFrame(
            {
                "USUBJID": ids,
                "DSDECOD": np.where(day == 728, "TERMINAL SACRIFICE", "FOUND DEAD"),
                "DSSTDTC": deaths,
            }
        ),
        "mi": mi,
        "tf": tf.assign(TFSTRESC=tf["TFSTRESC"] + ", " + tf["TFRESCAT"]),
    }
    return {name: frame.assign(STUDYID=study) for name, frame in frames.items()}


def write(folder, frames):
    folder.mkdir(parents=True)
    for name, frame in frames.items():
        if frame.empty:
            continue
        pyreadstat.write_xport(
            frame, str(folder / f"{name}.xpt"), table_name=name.upper(), file_format_version=5
        )
    return folder


def write_example(path):
    """A study and the controls of eight earlier ones, in one zip."""
    with (
        tempfile.TemporaryDirectory() as name,
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        for year in range(2017, 2026):
            doses = (0, 25, 75, 250) if year == 2025 else (0,)
            folder = write(Path(name, str(year)), domains(f"SIM-{year}", year, doses, seed=3))
            for file in sorted(folder.iterdir()):
                archive.write(file, f"{year}/{file.name}")

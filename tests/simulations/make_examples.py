"""Write the simulated data sets: python -m tests.simulations.make_examples"""

from pathlib import Path

import numpy as np
import pandas as pd

from tests.send_packages import write_example

EXAMPLES = Path(__file__).parents[2] / "htcontrol" / "datasets"
DOSES = np.array([0, 25, 75, 250])

# Organ, tumor, the mean background of males and of females, and the top dose's log odds ratio.
ENDPOINTS = [
    ("Adrenal medulla", "Pheochromocytoma", 0.14, 0.03, 0),
    ("Brain", "Glioma", 0.004, 0.004, 0),
    ("Kidney", "Tubule adenoma", 0.005, 0.002, 2.7),
    ("Liver", "Hepatocellular adenoma", 0.03, 0.02, 1.9),
    ("Lung", "Bronchiolar adenoma", 0.025, 0.015, 0),
    ("Mammary gland", "Fibroadenoma", 0.03, 0.42, 0),
    ("Pancreas", "Islet cell adenoma", 0.06, 0.015, 0),
    ("Pituitary gland", "Adenoma", 0.33, 0.5, 0),
    ("Skin", "Fibroma", 0.06, 0.015, 0),
    ("Thyroid gland", "C-cell adenoma", 0.14, 0.12, 0),
]


def bioassay():
    rng, frames = np.random.default_rng(0), []
    studies = ["current"] * len(DOSES) + [f"H{number:02}" for number in range(1, 13)]
    doses = np.append(DOSES, np.zeros(12, int))
    for column, sex in enumerate(["Male", "Female"]):
        for organ, tumor, *means, effect in ENDPOINTS:
            gamma = 0.004 + 0.05 * means[column]
            rates = rng.beta(means[column] / gamma, (1 - means[column]) / gamma, 13)
            rates = rates[np.maximum(np.arange(len(doses)) - len(DOSES) + 1, 0)]
            odds = rates / (1 - rates) * np.exp(effect * doses / DOSES[-1])
            labels = {"study": studies, "sex": sex, "organ": organ, "tumor": tumor, "dose": doses}
            frames.append(
                pd.DataFrame(labels).assign(
                    affected=rng.binomial(50, odds / (1 + odds)), animals=50
                )
            )
    return pd.concat(frames)


def litters():
    rng = np.random.default_rng(0)
    means = np.repeat([0.05, 0.14, 0.3, 0.32, 0.12], 20)
    fetuses = np.maximum(rng.poisson(12, len(means)), 3)
    affected = rng.binomial(fetuses, rng.beta(means / 0.2, (1 - means) / 0.2))
    return pd.DataFrame(
        {"dose": np.repeat([0, 50, 100, 200, 400], 20), "affected": affected, "fetuses": fetuses}
    )


def micronucleus():
    rng = np.random.default_rng(0)
    study, dose = (
        np.append([0] * 4, np.arange(1, 13)).repeat(5),
        np.append([0, 250, 500, 1000], [0] * 12).repeat(5),
    )
    rates = (
        rng.gamma(40, 0.0015 / 40, 13)[study] * rng.gamma(15, 1 / 15, len(dose)) * (1 + dose / 400)
    )
    labels = {
        "study": [f"H{each:02}" if each else "current" for each in study],
        "year": np.where(study, 2018 + (study + 1) // 2, 2025),
    }
    return pd.DataFrame(
        labels | {"dose": dose, "micronucleated": rng.binomial(4000, rates), "cells": 4000}
    )


if __name__ == "__main__":
    bioassay().to_csv(EXAMPLES / "simulated_bioassay.csv", index=False)
    write_example(EXAMPLES / "simulated_send.zip")
    litters().to_csv(EXAMPLES / "simulated_litters.csv", index=False)
    micronucleus().to_csv(EXAMPLES / "simulated_micronucleus.csv", index=False)

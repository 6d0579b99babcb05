"""Writes peers.json: some data, and what skglm, grpreg, glmnet and stabs make of them."""

import json
import subprocess
from pathlib import Path

import numpy as np
from skglm import MCPRegression

HERE = Path(__file__).parent
random = np.random.default_rng(2)
x = np.round(random.normal(size=(120, 18)) + random.normal(size=(120, 1)) / 4, 2)
eta = x[:, :5] @ [1.0, -0.6, 0.4, 0.3, 0.2]
data = {
    "x": x.tolist(),
    "y": np.round(eta + random.normal(size=120), 2).tolist(),
    "binary": (eta + random.logistic(size=120) > 0).astype(int).tolist(),
    "alphas": [0.3, 0.15, 0.08],
}
fits = (MCPRegression(alpha, tol=1e-12).fit(x, data["y"]) for alpha in data["alphas"])
of_r = subprocess.check_output(["Rscript", HERE / "peers.R"], input=json.dumps(data), text=True)
data |= {"skglm": [fit.coef_.tolist() for fit in fits], **json.loads(of_r)}
(HERE / "peers.json").write_text(json.dumps(data, separators=(",", ":")) + "\n")

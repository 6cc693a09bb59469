"""The shortest round of federated learning: all users upload a model, and then download it."""

import cvxpy as cp

import lsfd_opt as lo

BITS = 1e6
BANDWIDTH_HZ = 20e6

moments = lo.closed_form(lo.Scenario(users_per_cell=2, antennas=64).drop(seed=1))
uplink, downlink = lo.Model(moments), lo.Model(lo.Downlink(moments))
upload_s, download_s = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
all_arrives = [
    upload_s * BANDWIDTH_HZ * uplink.se >= BITS,
    download_s * BANDWIDTH_HZ * downlink.se >= BITS,
]
energy_mj = upload_s * cp.sum(uplink.power_mw) + download_s * cp.sum(downlink.power_mw)

joint = lo.JointModel(uplink, downlink)
for budget_mj in (100, 25):
    joint.minimize(upload_s + download_s, [*all_arrives, energy_mj <= budget_mj])
    print(
        f"With {energy_mj.value:.1f} of {budget_mj} mJ, the upload takes "
        f"{1000 * upload_s.value:.1f} ms and the download {1000 * download_s.value:.1f} ms."
    )

"""CTD in plain NumPy, written straight from the paper: the oracle for `ctd`, and its speed baseline.

It shares no code with the library. It takes a dual-polarized half-wavelength rectangle and line.
"""

import numpy as np


class PlainCtd:
    def __init__(self, columns, rows, receivers, Q, grid=32):
        iy, ix = np.divmod(np.arange(columns * rows), columns)
        self.places = np.pi * np.stack([ix, iy], axis=1)
        self.receivers, self.Q = receivers, Q
        axis = np.linspace(-1, 1, grid, endpoint=False)
        points = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
        self.points = points[np.hypot(*points.T) <= 1 + 2 / grid]
        atoms = Q.T @ np.exp(1j * self.places @ self.points.T)
        self.atoms = (atoms / np.linalg.norm(atoms, axis=0)).conj().T
        slots = Q.shape[1]
        self.window = max(
            range(2, receivers + 1), key=lambda p: min(4 * (p - 1), (receivers + 1 - p) * slots)
        )

    def smoothed_esprit(self, blocks, count):
        shifts = self.receivers + 1 - self.window
        smoothed = np.hstack(
            [blocks[s : s + self.window].reshape(4 * self.window, -1) for s in range(shifts)]
        )
        subspace = np.linalg.svd(smoothed, full_matrices=False)[0][:, :count]
        _, vectors = np.linalg.eig(np.linalg.pinv(subspace[:-4]) @ subspace[4:])
        left = subspace @ vectors
        steps = np.angle(np.sum(left[:-4].conj() * left[4:], axis=0))
        right = (np.linalg.pinv(left) @ smoothed).reshape(count, shifts, -1)
        return steps / np.pi, np.einsum("ks,ksn->kn", np.exp(-1j * np.outer(steps, np.arange(shifts))), right)

    def descend(self, compressed, point):
        for _ in range(20):
            steering = np.exp(1j * self.places @ point)
            response = self.Q.T @ steering
            slopes = self.Q.T @ (1j * self.places * steering[:, None])
            energy = np.vdot(response, response).real
            gain = np.vdot(response, compressed) / energy
            residual = compressed - gain * response
            jacobian = gain * (slopes - np.outer(response, response.conj() @ slopes) / energy)
            step = np.linalg.solve((jacobian.conj().T @ jacobian).real, (jacobian.conj().T @ residual).real)
            point = point + np.clip(step, -0.06, 0.06)
            if np.abs(step).max() < 1e-6:
                break
        return np.linalg.norm(residual), point

    def departure(self, compressed):
        """The best of the descents from the grid's highest point and from the highest of another lobe."""
        levels = np.abs(self.atoms @ compressed)
        first = np.argmax(levels)
        second = np.argmax(levels * (np.hypot(*(self.points - self.points[first]).T) > 0.15))
        starts = [first, second] if levels[second] > 0.92 * levels[first] else [first]
        return min(
            (self.descend(compressed, self.points[start]) for start in starts), key=lambda found: found[0]
        )[1]

    def estimate(self, X, count):
        """The channel, the departures (K, 2) and the arrivals (K,)."""
        blocks = X.reshape(2, self.receivers, 2, -1).transpose(1, 0, 2, 3).reshape(self.receivers, 4, -1)
        arrival, compressed = self.smoothed_esprit(blocks, count)
        departure = np.array([self.departure(vector) for vector in compressed])
        tx = np.exp(1j * self.places @ departure.T)
        rx = np.exp(1j * np.pi * np.outer(np.arange(self.receivers), arrival))
        atoms = (rx[:, None] * (self.Q.T @ tx)).reshape(-1, count)
        gains = np.linalg.lstsq(atoms, blocks.transpose(0, 2, 1).reshape(-1, 4), rcond=None)[0]
        left = gains.T.reshape(2, 1, 2, count) * rx[:, None]
        return (left @ tx.T).reshape(2 * self.receivers, -1), departure, arrival

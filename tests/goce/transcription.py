"""The sixteen algorithms of the note (Siemes 2018, ESA-EOPSM-GOCE-TN-3397) in whole-array NumPy and SciPy.

This is the oracle for the kernels of the package, so it shares no code with them and takes none of their
short cuts. It handles one gap-free segment. Times are int64 GPS nanoseconds, quaternions are scalar first,
accelerations have the shape (epoch, pair, axis), and `settings` is a configuration dumped to a nested dict.
Where the listings are corrected, a comment says so.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import binary_dilation, median_filter

GPS_EPOCH = np.datetime64("1980-01-06", "ns")


def nanoseconds(text):
    return (np.datetime64(text, "ns") - GPS_EPOCH).astype(np.int64)


def seconds(time):
    """Eq. 16."""
    return (time - time[0]) / 1e9


def integrate(t, x, upsampling=20):
    """Algorithm 1, on each column."""
    fine = np.append(t[:-1, None] + np.arange(upsampling) / upsampling * np.diff(t)[:, None], t[-1])
    values = CubicSpline(t, x, bc_type="not-a-knot")(fine)
    values -= values.mean(axis=0)
    areas = (values[1:] + values[:-1]) * np.diff(fine)[:, None] / 2
    return np.vstack([np.zeros(x.shape[1]), np.cumsum(areas, axis=0)])[::upsampling]


def differentiate(t, x, step=1e-3):
    """Algorithm 2, on each column."""
    spline = CubicSpline(t, x, bc_type="not-a-knot")
    before, after = t - step, t + step
    # Rounding the epochs changes the step by 1e-9 of itself within hours, so divide by the step really taken.
    return (spline(after) - spline(before)) / (after - before)[:, None]


def multiply(p, q):
    p0, p1, p2, p3 = np.moveaxis(p, -1, 0)
    q0, q1, q2, q3 = np.moveaxis(q, -1, 0)
    return np.stack(
        [
            p0 * q0 - p1 * q1 - p2 * q2 - p3 * q3,
            p0 * q1 + p1 * q0 + p2 * q3 - p3 * q2,
            p0 * q2 - p1 * q3 + p2 * q0 + p3 * q1,
            p0 * q3 + p1 * q2 - p2 * q1 + p3 * q0,
        ],
        axis=-1,
    )


def conjugate(q):
    return q * np.array([1.0, -1.0, -1.0, -1.0])


def normalise(q):
    return q / np.linalg.norm(q, axis=-1, keepdims=True)


def small_rotation(angles):
    """Eq. 31."""
    return np.column_stack([np.ones(len(angles)), angles / 2])


def to_matrix(q):
    """Eq. 28."""
    a, b, c, d = np.moveaxis(q, -1, 0)
    rows = [
        [a * a + b * b - c * c - d * d, 2 * (b * c + d * a), 2 * (b * d - c * a)],
        [2 * (b * c - d * a), a * a - b * b + c * c - d * d, 2 * (c * d + b * a)],
        [2 * (b * d + c * a), 2 * (c * d - b * a), a * a - b * b - c * c + d * d],
    ]
    return np.stack([np.stack(row, axis=-1) for row in rows], axis=-2)


def to_quaternion(matrix):
    """Algorithm 3, conjugated so that it inverts Eq. 28."""
    (r11, r12, r13), (r21, r22, r23), (r31, r32, r33) = matrix
    if r11 + r22 + r33 > 0:
        square = 1 + r11 + r22 + r33
        q = [square, r32 - r23, r13 - r31, r21 - r12]
    elif r11 > r22 and r11 > r33:
        square = 1 + r11 - r22 - r33
        q = [r32 - r23, square, r12 + r21, r31 + r13]
    elif r22 > r11 and r22 > r33:
        square = 1 + r22 - r11 - r33
        q = [r13 - r31, r21 + r12, square, r32 + r23]
    else:
        square = 1 + r33 - r11 - r22
        q = [r21 - r12, r31 + r13, r32 + r23, square]
    return conjugate(np.array(q) * 0.5 / np.sqrt(square))


def make_continuous(q):
    """Algorithm 4 on valid quaternions alone. The first keeps its sign."""
    flips = np.where(np.sum(q[1:] * q[:-1], axis=1) < 0, -1.0, 1.0)
    return q * np.cumprod(np.append(1.0, flips))[: len(q), None]


def _windows(time, samples, half_window):
    """Algorithm 5, steps 12-18 and 36-42: which epochs have enough samples, and the windows of those.

    The windows are rows of indices, padded to one length, with a mask of the real ones.
    """
    half = round(half_window * 1e9)
    first = np.minimum(np.searchsorted(samples, time - half), len(samples) - 1)
    last = np.maximum(np.searchsorted(samples, time + half) - 1, 0)
    enough = (last - first >= 2) & (samples[first] < time) & (samples[last] > time)
    first, last = first[enough, None], last[enough, None]
    index = first + np.arange((last - first).max(initial=0) + 1)
    return enough, np.minimum(index, last), index <= last


def resample_tracker(time, tracker, temperature, settings, default=None):
    """Algorithm 5 for one tracker. What cannot be resampled is zero.

    `tracker` and `temperature` may be None. A `default` stands in for temperatures that are missing, which
    otherwise make the epoch unusable.
    """
    options = settings["star_trackers"]
    quaternion, degrees = np.zeros((len(time), 4)), np.zeros(len(time))
    has_attitude, has_temperature = np.zeros((2, len(time)), bool)

    keep = np.zeros(0, bool) if tracker is None else tracker["valid"] & ~tracker["big_bright_object"]
    if keep.any():
        samples, q = tracker["time"][keep], make_continuous(tracker["quaternion"][keep])
        has_attitude, index, real = _windows(time, samples, options["quaternion_half_window"])
        tau = (samples[index] - time[has_attitude, None]) / 1e9 / options["quaternion_half_window"]
        design = tau[..., None] ** np.arange(3) * real[..., None]
        transposed = design.swapaxes(1, 2)
        quaternion[has_attitude] = np.linalg.solve(transposed @ design, transposed @ q[index])[:, 0]

    if temperature is not None and len(temperature["time"]):
        has_temperature, index, real = _windows(time, temperature["time"], options["temperature_half_window"])
        degrees[has_temperature] = np.mean(temperature["temperature"][index], axis=1, where=real)
    if default is not None:
        return quaternion, np.where(has_temperature, degrees, default), has_attitude
    return quaternion, degrees, has_attitude & has_temperature


def _tracker_weights(settings):
    """Algorithm 6, steps 1-4."""
    options = settings["star_trackers"]
    mountings = np.array(options["mountings"])
    return mountings @ np.diag([1, 1, options["boresight_ratio"] ** -2.0]) @ mountings.swapaxes(1, 2)


def _members(mask):
    return [i for i in range(3) if mask >> i & 1]


def cofactors(settings):
    """Algorithm 6, steps 70-76, by bit mask of the trackers."""
    weights = _tracker_weights(settings)
    return {mask: np.linalg.inv(weights[_members(mask)].sum(axis=0)) for mask in range(1, 8)}


def combine_trackers(quaternions, temperatures, usable, settings):
    """Algorithm 6 and Eq. 97: the attitude, each epoch's weighted square sum of residuals, and sigma0.

    The attitude is zero with no tracker, and otherwise has the sign of the last usable one. With no
    redundancy sigma0 is NaN.
    """
    options = settings["star_trackers"]
    mountings, weights = np.array(options["mountings"]), _tracker_weights(settings)
    to_common = np.array([to_quaternion(matrix) for matrix in mountings])
    biases = np.array(options["biases"]) + temperatures[..., None] * np.array(options["bias_slopes"])
    in_common = multiply(quaternions, to_common)
    q, square_sum = np.zeros((len(usable), 4)), np.zeros(len(usable))

    for mask, cofactor in cofactors(settings).items():
        rows = usable @ [1, 2, 4] == mask
        members = _members(mask)
        first, last = members[0], members[-1]
        differences = {first: np.zeros((rows.sum(), 3))}
        for i in members[1:]:
            relative = multiply(conjugate(in_common[rows, first]), in_common[rows, i])
            angles = 2 * np.sign(relative[:, :1]) * relative[:, 1:]
            differences[i] = angles + biases[rows, first] - biases[rows, i]
        first_error = -sum(differences[i] @ weights[i].T for i in members) @ cofactor.T
        errors = {i: first_error + differences[i] for i in members}
        square_sum[rows] = sum(np.sum(errors[i] @ weights[i] * errors[i], axis=1) for i in members)

        # Steps 49-57 overwrite one another, so the last usable tracker carries the result.
        in_sensor = (errors[last] + biases[rows, last]) @ mountings[last]
        corrected = multiply(quaternions[rows, last], small_rotation(-in_sensor))
        q[rows] = normalise(multiply(corrected, to_common[last]))

    redundancy = 3 * (usable.sum() - usable.any(axis=1).sum())  # Eq. 96 with its sign reversed
    return q, square_sum, np.sqrt(square_sum.sum() / redundancy) if redundancy else np.nan


def _between(time, start, stop, at_start, at_stop):
    """Interpolate an array linearly in time."""
    weight = (time - start) / (stop - start)
    return np.multiply.outer(1 - weight, at_start) + np.multiply.outer(weight, at_stop)


def _science_intervals(time, settings, *names):
    """Yield the epochs in each science interval, ends included, and the named parameters at those epochs."""
    for entry in settings["calibration"]["science"]:
        start, stop = nanoseconds(entry["start"]), nanoseconds(entry["stop"])
        rows = (time >= start) & (time <= stop)
        yield rows, *(_between(time[rows], start, stop, *np.array(entry[name])) for name in names)


def adjust_misalignment(time, q, settings):
    """Algorithm 7. Epochs outside the science intervals stay as they are."""
    result = q.copy()
    for rows, angles in _science_intervals(time, settings, "misalignment"):
        result[rows] = multiply(q[rows], normalise(small_rotation(-angles)))
    return result


def calibrate_shaking(time, differential, common, settings):
    """Algorithm 8. The matrices are held before the first shaking and after the last."""
    entries = settings["calibration"]["shaking"]
    if not entries:
        return differential.copy(), common.copy()
    epochs = [nanoseconds(entry["time"]) for entry in entries]
    given = np.array([entry["matrices"] for entry in entries])
    matrices = np.where((time < epochs[0])[:, None, None, None], given[0], given[-1])
    for i in range(len(entries) - 1):
        rows = (time >= epochs[i]) & (time < epochs[i + 1])
        matrices[rows] = _between(time[rows], epochs[i], epochs[i + 1], given[i], given[i + 1])
    result = np.einsum("npij,npj->npi", matrices, np.concatenate([differential, common], axis=2))
    return result[..., :3], result[..., 3:]


def calibrate_science(time, differential, common, angular_acceleration, settings):
    """Algorithm 9, as Eq. 69 for each pair. Epochs outside the science intervals stay as they are."""
    linear = np.concatenate([differential, common], axis=2)
    squares = np.concatenate([common + differential, common - differential], axis=2) ** 2
    result = linear.copy()
    for rows, m, k, w in _science_intervals(time, settings, "matrices", "quadratic", "coupling"):
        result[rows] = (
            np.einsum("npij,npj->npi", m, linear[rows])
            + np.einsum("npij,npj->npi", k, squares[rows])
            + np.einsum("npij,nj->npi", w, angular_acceleration[rows])
        )
    return result[..., :3], result[..., 3:]


def remove_outliers(time, differential, common, settings):
    """Algorithm 10, interpolating the common mode too. The flag is true at outliers and their margins."""
    options = settings["outliers"]
    count, half = len(time), options["half_window"]
    series = differential.reshape(count, 9)
    medians = np.column_stack([median_filter(column, 2 * half + 1) for column in series.T])
    reach = np.minimum(np.arange(count), np.arange(count)[::-1])
    for n in np.flatnonzero(reach < half):
        medians[n] = np.median(series[n - reach[n] : n + reach[n] + 1], axis=0)
    detected = (np.abs(series - medians).reshape(count, 3, 3) > options["threshold"]).any(axis=(1, 2))
    outlier = binary_dilation(detected, np.ones(2 * options["margin"] + 1, bool))

    good = ~outlier
    good[[0, -1]] = True
    t = seconds(time)
    result = np.stack([differential, common], axis=1).reshape(count, 18)
    for column in result.T:
        column[~good] = np.interp(t[~good], t[good], column[good])
    result = result.reshape(count, 2, 3, 3)
    return result[:, 0], result[:, 1], outlier


def _fill(time, q, valid):
    """Algorithm 11, steps 1-5, which open Algorithm 15 as well."""
    t = seconds(time)
    filled = np.empty_like(q)
    filled[valid] = make_continuous(q[valid])
    if not valid.all():
        filled[~valid] = CubicSpline(t[valid], filled[valid], bc_type="not-a-knot")(t[~valid])
    return normalise(filled)


def star_tracker_rates(time, q, valid):
    """Algorithm 11: the filled, continuous, normalised quaternions and their angular rates."""
    q = _fill(time, q, valid)
    return q, 2 * multiply(conjugate(q), differentiate(seconds(time), q))[:, 1:]


def _per_arm(differential, settings):
    """Accelerations over arm lengths, indexed [pair][axis][epoch]."""
    return np.moveaxis(differential / np.array(settings["gradiometer"]["arm_lengths"])[:, None], 0, -1)


def gradiometer_rates(time, differential, settings, upsampling=20):
    """Algorithm 12."""
    (_, y14, z14), (x25, _, z25), (x36, y36, _) = _per_arm(differential, settings)
    return integrate(seconds(time), np.column_stack([z25 - y36, x36 - z14, y14 - x25]), upsampling)


def filter_length(crossing):
    """Eq. 75, made odd."""
    length = round(10 / crossing)
    return length + 1 if length % 2 == 0 else length


def design_filter(crossing, length, settings):
    """Algorithm 13: F_S, for a crossing frequency in cycles per sample."""
    options = settings["angular_rates"]
    alpha_s, alpha_g = float(options["star_tracker_slope"]), float(options["gradiometer_slope"])
    c = crossing ** (alpha_s - alpha_g)
    n = np.arange(1, length)
    f = np.minimum(n, length - n) / length
    psd_g, psd_s = c * f**alpha_g, f**alpha_s
    at_zero = c / (c + 1) if alpha_s == alpha_g else float(alpha_s > alpha_g)
    return np.fft.fftshift(np.fft.ifft(np.append(at_zero, psd_g / (psd_g + psd_s))).real)


def _filter_pair(crossing, length, settings):
    """Algorithm 13, steps 23-24: F_S and its complement F_G."""
    f_s = design_filter(crossing, length, settings)
    f_g = -f_s
    f_g[length // 2] += 1
    return f_s, f_g


def _reconstruct_component(star, gradiometer, crossing, settings, edge_filters):
    count, length = len(star), filter_length(crossing)
    half = length // 2
    f_s, f_g = _filter_pair(crossing, length, settings)
    size = 2 ** int(np.ceil(np.log2(length + count - 1)))
    spectrum = np.fft.fft(f_g, size) * np.fft.fft(gradiometer, size)
    spectrum += np.fft.fft(f_s, size) * np.fft.fft(star, size)
    rate = np.fft.ifft(spectrum).real[half : half + count]
    if not edge_filters:
        return rate

    for n in range(1, min(half, (count + 1) // 2) + 1):
        short = 2 * n - 1
        f_s, f_g = _filter_pair(crossing, short, settings)
        rate[n - 1] = f_g @ gradiometer[:short] + f_s @ star[:short]
        rate[-n] = f_g @ gradiometer[-short:] + f_s @ star[-short:]

    if m := settings["angular_rates"]["edge_epochs"]:
        tau = np.arange(1, 2 * m + 1) / (2 * m)
        a1 = np.column_stack([tau, 1 - tau])
        a2 = a1[m:]
        p = 0.5 + 0.5 * np.cos(np.pi * tau)
        for rows in np.arange(2 * m), count - 1 - np.arange(2 * m):
            x = np.linalg.solve(a2.T @ a2, a2.T @ (rate - gradiometer)[rows[m:]])
            rate[rows] = (1 - p) * rate[rows] + p * (gradiometer[rows] + a1 @ x)
    return rate


def reconstruct_rates(time, star_rates, gradiometer_rates, settings, edge_filters=True):
    """Algorithm 14: angular rates and accelerations, for at least twice `edge_epochs` epochs.

    Without `edge_filters` it stops after step 6, and half a filter length at either end is meaningless.
    """
    crossings = settings["angular_rates"]["crossing_frequencies"]
    rates = np.column_stack(
        [
            _reconstruct_component(star, gradiometer, crossing, settings, edge_filters)
            for star, gradiometer, crossing in zip(star_rates.T, gradiometer_rates.T, crossings, strict=True)
        ]
    )
    return rates, differentiate(seconds(time), rates)


def reconstruct_attitude(time, q, usable, rates, settings):
    """Algorithm 15, completed from Eqs. 81-98. `usable` has the shape (epoch, tracker)."""
    options = settings["attitude"]
    count, valid = len(time), usable.any(axis=1)
    q = _fill(time, q, valid)
    to_body = to_matrix(q)
    # Epochs with no tracker get no weight (Eq. 110); the unit matrix only keeps their inverse defined.
    by_mask = np.array([np.eye(3), *cofactors(settings).values()])
    measured = options["star_tracker_sigma"] ** 2 * by_mask[usable @ [1, 2, 4]]
    growth = np.diag(np.square(options["rate_sigmas"]))

    # Eqs. 82-84, with the time step that Eq. 83 lacks.
    turn = (rates[1:] + rates[:-1]) / 2 * (np.diff(time) / 1e9)[:, None]
    angle = np.linalg.norm(turn, axis=1, keepdims=True)
    steps = np.hstack([np.cos(angle / 2), turn / 2 * np.sinc(angle / (2 * np.pi))])

    def weight(centre, other):
        # The covariances are in body axes, the differences in inertial axes.
        elapsed = np.abs(time[other] - time[centre]) / 1e9
        inverse = np.linalg.inv(measured[other] + growth * elapsed[:, None, None] ** 2)
        return to_body[other].swapaxes(1, 2) @ inverse @ to_body[other] * valid[other, None, None]

    normal, right = weight(slice(None), slice(None)), np.zeros((count, 3))
    forward = np.tile([1.0, 0.0, 0.0, 0.0], (count, 1))
    for k in range(1, min(options["half_window"], count - 1) + 1):
        early, late = slice(None, -k), slice(k, None)
        forward = multiply(forward[:-1], steps[k - 1 :])  # Eq. 81; its conjugate leads from n + k back to n
        for centre, other, rotation in (early, late, forward), (late, early, conjugate(forward)):
            d = 2 * multiply(multiply(q[centre], rotation), conjugate(q[other]))[:, 1:]
            w = weight(centre, other)
            normal[centre] += w
            right[centre] += np.einsum("nij,nj->ni", w, d)

    error = np.linalg.solve(normal[valid], right[valid, :, None])[..., 0]
    q[valid] = normalise(multiply(small_rotation(-error), q[valid]))
    return q


def gravity_gradients(differential, rates, settings):
    """Algorithm 16, in the order xx yy zz xy xz yz."""
    (x14, y14, z14), (x25, y25, z25), (x36, y36, z36) = _per_arm(differential, settings)
    x, y, z = rates.T
    return np.column_stack(
        [
            -2 * x14 - y**2 - z**2,
            -2 * y25 - x**2 - z**2,
            -2 * z36 - x**2 - y**2,
            -x25 - y14 + x * y,
            -z14 - x36 + x * z,
            -y36 - z25 + y * z,
        ]
    )


def _resample_trackers(time, groups, settings):
    options = settings["star_trackers"]
    temperatures = [groups.get(f"temperature{i}") for i in (1, 2, 3)]
    use_default = options["missing_temperature"] == "default" or all(t is None for t in temperatures)
    defaults = np.broadcast_to(options["default_temperature"], 3) if use_default else [None] * 3
    resampled = [
        resample_tracker(time, groups.get(f"str{i + 1}"), temperatures[i], settings, defaults[i])
        for i in range(3)
    ]
    return [np.stack(arrays, axis=1) for arrays in zip(*resampled, strict=True)]


def reprocess(groups, settings, edge_filters=True):
    """The whole chain. `groups` maps the names of a store's groups to dicts of arrays."""
    calibration = settings["calibration"]
    egg = groups["egg" if calibration["shaking"] or "egg_calibrated" not in groups else "egg_calibrated"]
    time = egg["time"]
    differential, common = calibrate_shaking(time, egg["acc_differential"], egg["acc_common"], settings)
    differential, common, outlier = remove_outliers(time, differential, common, settings)
    quaternions, temperatures, usable = _resample_trackers(time, groups, settings)
    q, _, _ = combine_trackers(quaternions, temperatures, usable, settings)

    def angular_motion(q, differential):
        _, star = star_tracker_rates(time, q, usable.any(axis=1))
        gradiometer = gradiometer_rates(time, differential, settings)
        return reconstruct_rates(time, star, gradiometer, settings, edge_filters)

    if calibration["science"]:
        _, proxy = angular_motion(q, differential)
        differential, common = calibrate_science(time, differential, common, proxy, settings)
        q = adjust_misalignment(time, q, settings)
    rates, acceleration = angular_motion(q, differential)
    return {
        "gravity_gradient": gravity_gradients(differential, rates, settings),
        "angular_rate": rates,
        "angular_acceleration": acceleration,
        "attitude": reconstruct_attitude(time, q, usable, rates, settings),
        "acc_differential": differential,
        "acc_common": common,
        "outlier": outlier,
        "trackers": usable,
    }

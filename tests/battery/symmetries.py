"""Change the units, the origin or the direction of a case, and predict its result from the old."""

from dataclasses import dataclass, replace

import numpy as np

PLACES = ("x", "range", "integrate", "baseline_at", "peak_at")  # keywords that hold values of x


@dataclass(frozen=True)
class Change:
    """y becomes gain · y + offset, and x becomes stretch · x + shift. The rows may be reversed."""

    gain: float = 1.0
    offset: float = 0.0
    stretch: float = 1.0
    shift: float = 0.0
    is_reversed: bool = False

    def of_y(self, values):
        return self.gain * np.asarray(values) + self.offset

    def of_x(self, places):
        if isinstance(places, list | tuple):
            return type(places)(map(self.of_x, places))
        return self.stretch * places + self.shift

    def of_rows(self, values):
        return values[::-1] if self.is_reversed else values

    def unit_of_slope(self, order):
        return self.gain / self.stretch ** (order or 0)

    def apply(self, case):
        """Return the case that describes the same experiment after this change."""
        old = dict(case.keywords)
        if (
            old.pop("calibrate", None)
            or self.shift
            or self.is_reversed
            or (self.stretch != 1 and "rate" not in old)
        ):
            old["x"] = case.x
            old.pop("rate", None)
        size, length = abs(self.gain), abs(self.stretch)
        searched = self.unit_of_slope(order_searched(case))
        factors = {"sigma": size, "wrap": size}
        factors |= dict.fromkeys(("min_height", "min_prominence"), abs(searched))
        factors |= {
            "baseline_scale": length,
            "resolution": length,
            "hum": 1 / length,
            "rate": 1 / length,
        }
        new = old | {name: old[name] * factors[name] for name in factors.keys() & old.keys()}
        new |= {name: self.of_x(old[name]) for name in PLACES if name in old}
        if "missing" in old:
            new["missing"] = float(self.of_y(old["missing"]))
        if (blank := old.get("noise_from")) is not None:
            new["noise_from"] = self.of_x(blank) if isinstance(blank, tuple) else self.of_y(blank)
        if searched < 0:
            # A baseline lies under the peaks, unless it is told of dips.
            has_dips = old.get("dips", False)
            is_searched = any(name.startswith(("peaks", "baseline")) for name in old)
            new |= {"peaks": has_dips, "dips": is_searched and not has_dips}
        new |= {name: self.of_rows(new[name]) for name in ("x", "sigma") if np.ndim(new.get(name))}
        return replace(case, y=self.of_rows(self.of_y(case.y)), keywords=new)


def order_searched(case):
    """Return the order of the derivative whose peaks and baseline are measured."""
    is_derivative = case.keywords.get("peaks_of") == "derivative"
    return case.keywords.get("derivative", 1) if is_derivative else 0


def departures(case, change, before, after):
    """Return how far each output of `after` is from its prediction, in units of its stated error.

    For a column, that is the root mean square over the rows.
    """
    size, period = abs(change.gain), case.keywords.get("wrap", 0) * abs(change.gain)
    order, found = order_searched(case), {}
    searched = change.unit_of_slope(order)

    def compare(name, actual, predicted, error, period=0):
        actual, predicted = np.asarray(actual, float), np.asarray(predicted, float)
        if actual.shape != predicted.shape or (np.isnan(actual) != np.isnan(predicted)).any():
            found[name] = np.inf
            return
        off = actual - predicted
        off = off - period * np.rint(off / period) if period else off
        least = 1e-9 * np.nanmax(np.abs(predicted), initial=1e-300)  # rounding, if the error is 0
        ratios = np.ravel(off / np.fmax(error, least))
        found[name] = np.hypot.reduce(np.nan_to_num(ratios), initial=0) / max(len(ratios), 1) ** 0.5

    def column(name, factor, offset, error, period=0, old_name=None):
        if (old := getattr(before, old_name or name)) is not None:
            compare(
                name, change.of_rows(getattr(after, name)), factor * old + offset, error, period
            )

    # Thresholding states no error, but leaves about this much of the noise.
    sd = size * (before.sigma / 3 if before.sd is None else before.sd)
    limits = ("lower", "upper")[:: int(np.sign(change.gain))]
    column("estimate", change.gain, change.offset, sd, period)
    column("sd", size, 0, sd)
    for name, old_name in zip(("lower", "upper"), limits, strict=True):
        column(name, change.gain, change.offset, 2 * sd, period, old_name)
    column("outlier", 1, 0, 1)
    compare("sigma", after.sigma, size * before.sigma, size * before.sigma / 2)

    noise = size * before.sigma
    if before.derivative is not None:
        unit = change.unit_of_slope(case.keywords.get("derivative", 1))
        column("derivative", unit, 0, abs(unit) * before.derivative_sd)
        column("derivative_sd", abs(unit), 0, abs(unit) * before.derivative_sd)
        noise = abs(unit) * np.nanmedian(before.derivative_sd) if order else noise
    # A baseline states no error of its own.
    floor, turn = (0, 0) if order else (change.offset, period)
    column("baseline", searched, floor, noise, turn)
    column("corrected", searched, 0, noise, turn)

    if (old := before.integrals) is not None:
        is_gross = before.baseline is None or order
        length = abs(change.stretch)
        area = change.gain * old["area"] + bool(is_gross) * change.offset * (
            old["to"] - old["from"]
        )
        compare("integral", after.integrals["area"], length * area, size * length * old["sd"])
        compare("integral sd", after.integrals["sd"], *[size * length * old["sd"]] * 2)

    if (old := before.peaks) is not None:
        new, length = after.peaks, abs(change.stretch)
        old, new = old.sort_values("position"), new.sort_values("position")
        new = new[:: int(np.sign(change.stretch))]
        units = {"position": change.stretch, "height": searched, "width": length}
        for name, unit in (units | {"area": searched * length}).items():
            error = abs(unit) * old[f"{name}_sd"].to_numpy()
            predicted = unit * old[name] + (change.shift if name == "position" else 0)
            compare(f"peak {name}", new[name], predicted, error)
            compare(f"peak {name}_sd", new[f"{name}_sd"], error, error)
        prominences = after.peak_table["prominence"][new.index], before.peak_table["prominence"]
        compare("prominence", prominences[0], abs(searched) * prominences[1][old.index], noise)
        compare("peak baseline", new["baseline"], searched * old["baseline"] + floor, noise, turn)
    return found


def reported_departures(case, change, before, after):
    """Return the relative errors of the summary's figures, and of the fitted lines."""
    old, new = before.summary, after.summary
    size = 1.0 if case.keywords.get("log") else abs(change.gain)  # of the values that were fitted
    pairs = {
        "noise_floor": (new["noise_floor"] or 0, abs(change.gain) * (old["noise_floor"] or 0)),
        "tones": (new["tones"], np.divide(old["tones"], change.stretch)),
        "band_factor": (new["band_factor"] or 0, old["band_factor"] or 0),
        "level sigma": (
            [level["sigma"] for level in new["levels"]],
            [size * level["sigma"] for level in old["levels"]],
        ),
    }
    if old["hum"] or new["hum"]:
        then, now = ([each["hum"][k] for k in ("rms", "frequency")] if each["hum"] else []
                     for each in (old, new))  # fmt: skip
        pairs["hum"] = now, np.multiply(then, [size, 1 / change.stretch][: len(then)])
    if before.components is not None:
        unit = change.unit_of_slope(order_searched(case))
        tops = [each.components["value"].abs().max() for each in (after, before)]
        pairs["components"] = np.nan_to_num(tops[0]), np.nan_to_num(unit * tops[1])
    return {
        name: np.max(np.abs(np.subtract(a, b)) / (np.abs(b) + 1e-300), initial=0)
        if np.shape(a) == np.shape(b)
        else np.inf
        for name, (a, b) in pairs.items()
    }

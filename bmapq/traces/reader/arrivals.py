"""A log with a row, or several, for each request as arrival times and service times."""

from dataclasses import replace

import numpy as np

from bmapq.files.text import quoted
from bmapq.model import InputError
from bmapq.model.units import format_time
from bmapq.traces.plausibility import COARSE_CLOCK
from bmapq.traces.reader import columns, moments, selection, units
from bmapq.traces.reader.columns import Column
from bmapq.traces.reader.durations import IN_CELLS, fill_blanks, read_lengths
from bmapq.traces.reader.log import BLANK, Log
from bmapq.traces.reader.moments import ASSUMED, BY_FORMAT, Moments
from bmapq.traces.reader.options import Options, is_none
from bmapq.traces.reader.recognition import Known
from bmapq.traces.reader.units import UNITS, Unit
from bmapq.traces.reader.window import within

_COARSE = 0.3  # the share of tied arrivals from which a clock's tick is worth a warning


class Requests:
    """Reads the requests of a log. ``assumed`` collects the options whose default was relied on."""

    def __init__(self, log: Log, known: Known, options: Options) -> None:
        self.log, self.known, self.options = log, known, options
        self.notices = log.notices
        self.assumed: list[str] = []
        self._remarks: list[str] = []
        self._choose_columns()

    def _choose_columns(self) -> None:
        log, known, options, found = self.log, self.known, self.options, self.known.columns
        served = None
        if options.service_column is not None and not is_none(options.service_column):
            served = found[log.find(options.service_column)]
        logged = known.find(known.format.duration)
        if options.column is None:
            others = [column for column in found if column not in (served, logged)] or found
            self.time = known.find(known.format.time) or columns.arrival_column(log, others)
        else:
            self.time = found[log.find(options.column)]
        others = [column for column in found if column is not self.time]
        if options.service_column is None:
            by_format = logged if logged in others and logged and logged.cells else None
            served = by_format or columns.service_column(log, others, self._remarks)
        if served is self.time:
            raise InputError(
                f"{log.source}: one column cannot hold both arrivals and service times"
            )
        self.served, self.logged = served, logged
        self.elapsed = (
            (logged if logged and logged.cells else None)
            or columns.elapsed_column(others)
            or served
        )
        self.by_format = known.find(known.format.time) in (self.time, None)

    def read(self, groups: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
        """The times and the service times. ``groups`` numbers the request of each row."""
        log = self.log
        ends = self._marks_ends(groups)
        log.fetch(c.index for c in (self.time, self.served) if c and log.array(c.index) is None)
        clock, opening = self._clock()
        times, services = clock.seconds, self._durations(self.served, clock, "service times")
        stays = None
        if ends and self.elapsed is self.served:
            stays = services
        elif ends:
            stays = self._durations(self.elapsed, clock, "durations")
        sound = log.sound(times.size)
        times, services, stays = _of_requests(sound, groups, times, services, stays)
        if not times.size:
            raise InputError(f"{log.source}: no row can be read: {min(log.spoilt.values())}")
        if services is not None and self.served:
            services = fill_blanks(services, log, self.served)
        self.notices += self._remarks
        times = self._with_ties(times, services)
        if ends:
            times = self._less_stays(times, services if self.elapsed is self.served else stays)
        if opening and services is None:
            times = np.concatenate([[0.0], times])
        inside = within(times, clock, self.options, log.source, self.notices)
        rows = np.flatnonzero(inside)
        rows = rows[np.argsort(times[rows], kind="stable")] if ends else rows
        return times[rows], None if services is None else services[rows]

    def _marks_ends(self, groups: np.ndarray | None) -> bool:
        if self.options.reading:
            return self.options.reading == "ends"
        if self.known.format.reading and self.by_format and not self.time.is_end:
            by_name = self.time.claim()[1] > 0 and not self.known.format.time
            return self.known.format.reading == "ends" and not by_name
        if self.time.is_end or self.time.claim()[1] > 0 or not self.elapsed or groups is not None:
            return self.time.is_end
        # A line that gives a duration was written when the request ended.
        return self.time.name == "logged" or selection.all_close_requests(self.log)

    def _less_stays(self, times: np.ndarray, stays: np.ndarray | None) -> np.ndarray:
        label = self.log.label(self.time.index)
        if stays is None or not self.elapsed:
            self.notices.append(
                f"warning: {label} holds the ends of requests, and they are taken for arrivals "
                "for want of a duration; a busy server's ends are less bursty than its arrivals"
            )
            return times
        self.notices.append(
            f"{label} holds the ends of requests, so {self.log.label(self.elapsed.index)} is "
            "subtracted; --reading times does not"
        )
        stays = fill_blanks(stays, self.log, self.elapsed)
        guessed = "--service-unit" in self.assumed and self.elapsed is not self.served
        if guessed and not (stays % 1).any() and np.median(stays) >= 5:
            self.notices.append(
                f"warning: a median of {format_time(float(np.median(stays)), 3)} is subtracted; "
                "if that is in another unit, give --service-unit, as in --service-unit ms"
            )
        return times - stays

    def _clock(self) -> tuple[Moments, bool]:
        """The moments of the rows, and whether they are gaps that an arrival with no row opens."""
        log, column, options = self.log, self.time, self.options
        asked, label = units.chosen(options.unit, "unit"), log.label(column.index)
        reading = (
            options.reading or (self.by_format and self.known.format.reading) or column.reading
        )
        if column.has_date or (column.has_clock and reading != "gaps"):
            clock = moments.from_dates(log, column, self.known.columns, options.date_order)
            self.notices.insert(0, clock.how)
            if asked or reading == "gaps":
                self.notices.append("the column holds dates, so no unit or reading applies to it")
            return clock, False
        values, unit, why = moments.read_values(log, column)
        if asked and why != IN_CELLS:
            unit, why = asked, "as asked"
        elif unit is None and self.by_format and self.known.format.unit:
            unit, why = UNITS[self.known.format.unit], BY_FORMAT
        how = "" if reading else " (by their pattern; --reading overrides)"
        if (reading or moments.guess_reading(values, f"{log.source}: {label}")) == "gaps":
            clock, opening = self._from_gaps(values, unit, why)
            self.notices.insert(0, f"{label} read as gaps between arrivals{how} {clock.how}")
        else:
            clock, opening = moments.from_numbers(log, column, values, unit, why), False
            if len(log.sources) > 1 and not clock.is_calendar:
                self.notices.append("the times of all the files are taken to count from one moment")
            what = "times" if column.is_end or reading == "ends" else "arrival times"
            self.notices.insert(0, f"{label} read as {what}{how} {clock.how}")
        self.assumed += ["--unit"] * (ASSUMED in clock.how)
        return clock, opening

    def _from_gaps(self, values: np.ndarray, unit: Unit | None, why: str) -> tuple[Moments, bool]:
        """The time of a row that was left out has still passed."""
        log, column, kept = self.log.whole, self.time, self.log.kept
        values = values if kept is None else moments.read_values(log, column)[0]
        problem = "a gap cannot be {} (if these are times, give --reading times)"
        log.refuse(values < 0, column.index, problem.format)
        unit, why = (unit, why) if unit else (UNITS["s"], ASSUMED)
        seconds = unit.to_seconds(np.cumsum(np.where(values > 0, values, 0.0)))
        seconds = seconds if kept is None else seconds[kept]
        clock = Moments(seconds, (0.0,), f"in {unit.name} ({why})", False, unit=unit)
        # A first gap of zero stands for the first arrival itself.
        return clock, kept is None and values[0] != 0

    def _durations(self, column: Column | None, clock: Moments, what: str) -> np.ndarray | None:
        """In seconds, with NaN where there is none."""
        if column is None:
            return None
        log, label = self.log, self.log.label(column.index)
        if column.is_calendar or column.is_end:
            values, source = self._until(column, clock), f"the time until {label}"
            self.notices.append(f"{source} read as {what}")
        else:
            values, unit, why = read_lengths(log, column)
            unit, why = self._duration_unit(column, values, unit, why, clock)
            self.notices.append(f"{label} read as {what} in {unit.name} ({why})")
            if column is self.logged:  # Tools write -1 for a request that got no answer.
                values[values < 0] = np.nan
            values = unit.to_seconds(values)
        problem = "{} is before the start" if column.is_end else "a service time cannot be {}"
        log.refuse(values < 0, column.index, problem.format)
        return values

    def _duration_unit(
        self, column: Column, values: np.ndarray, unit: Unit | None, why: str, clock: Moments
    ) -> tuple[Unit, str]:
        asked, entry = units.chosen(self.options.service_unit, "service_unit"), self.known.format
        if asked and why != IN_CELLS and (column is self.served or unit is None):
            return asked, "as asked"
        if unit:
            return unit, why
        if entry.duration_unit and column is self.logged:
            whole = not any("." in cell for cell in column.cells) and not np.nansum(values % 1)
            name = (whole and entry.whole_duration_unit) or entry.duration_unit
            if not (whole and name == "s"):  # A tool that writes whole numbers was set otherwise.
                return UNITS[name], BY_FORMAT
        elif entry.duration_unit and column.name in entry.also_durations:
            return UNITS[entry.duration_unit], BY_FORMAT
        self.assumed.append("--service-unit")
        shared = None if clock.is_calendar else clock.unit
        return shared or UNITS["s"], "assumed; --service-unit overrides"

    def _until(self, column: Column, clock: Moments) -> np.ndarray:
        """From each row's time to its end in `column`."""
        filled = ~self.log.matching(column.index, BLANK)
        log = self.log.select(filled)
        if column.has_date or column.has_clock:
            ends = moments.from_dates(log, column, self.known.columns, self.options.date_order)
        else:
            values = moments.read_values(log, column)[0]
            ends = moments.from_numbers(log, column, values, clock.unit, BY_FORMAT)
        if ends.is_calendar != clock.is_calendar:
            raise InputError(f"{log.source}: {quoted(column.name)} is not on the arrivals' clock")
        ends = replace(ends, seconds=ends.seconds + (ends.origins[0] - clock.origins[0]))
        lengths = np.full(filled.size, np.nan)
        lengths[filled] = ends.seconds - clock.seconds[filled]
        return np.round(lengths, 6) + 0.0 if clock.is_calendar else lengths

    def _with_ties(self, times: np.ndarray, services: np.ndarray | None) -> np.ndarray:
        """Say what becomes of equal times, and scatter them if asked."""
        distinct = np.unique(times)
        tied = times.size - distinct.size
        if not tied or distinct.size < 2:
            return times
        tick = float(np.diff(distinct).min())
        shown = format_time(tick, 3)
        if self.options.spread:
            self.notices.append(f"arrivals scattered at random over the clock's tick of {shown}")
            scattered = np.empty_like(times)
            order = np.argsort(times, kind="stable")
            scattered[order] = np.sort(times + tick * np.random.default_rng(0).random(times.size))
            return scattered
        notice = f"{tied:,} arrival(s) share a time with an earlier one, and form batches with it"
        if (np.diff(distinct) < 1.01 * tick).mean() > 0.1:
            notice += f"; if that is only the clock's tick of {shown}, --spread undoes it"
            if services is not None and tied > _COARSE * times.size and tick > 3 * services.mean():
                notice += f". {COARSE_CLOCK}"
        self.notices.append(notice)
        return times


def _of_requests(
    sound: np.ndarray, groups: np.ndarray | None, times: np.ndarray, *lengths: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """Of the sound rows: each request's earliest time, and its longest length of each kind."""

    def reduced(values: np.ndarray, choose: np.ufunc) -> np.ndarray:
        if groups is None:
            return values[sound]
        chosen = np.full(groups.max() + 1, np.nan)
        choose.at(chosen, groups[sound], values[sound])
        return chosen[np.unique(groups[sound])]

    services, stays = (None if each is None else reduced(each, np.fmax) for each in lengths)
    return reduced(times, np.fmin), services, stays

"""Link the connected parts of successive masks into tracks, from past frames alone."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from bgsub.objects import linking, outlines
from bgsub.objects.track import Moment, Track
from bgsub.scene.blob import Blob

HIDDEN_SECONDS = 1.5  # an object may be out of sight this long, as behind a post
TOGETHER_SECONDS = 6.0  # two objects in one outline are kept apart for this long at most
SEARCH_SIZES = 3.0  # its own sizes a second: how fast something of unknown speed may be
SMALL_REACH = 0.012  # of the picture's diagonal: the least distance at which that is sought
UNLIKE, MOST_UNLIKE = 3.0, 10.0  # areas that differ by more are not one object, apart and touching
GROWTH = 1.2  # pieces are joined while they make an object no more than this much larger
COLOUR_SECONDS = 0.12  # between looks at a track's colours

Colours = Callable[[np.ndarray], np.ndarray]  # describes a box; people differ by about 1 in it


class Tracker:
    def __init__(self, size: tuple[int, int]):
        self._least_reach = SMALL_REACH * math.hypot(*size)
        self._size = np.array(size, float)
        self.tracks: list[Track] = []
        self._last_time = self._coloured_at = -math.inf

    def add(self, parts: Sequence[Blob], now: Moment, colours: Colours) -> list[Track]:
        """Move the tracks on to this frame, and return those that have ended."""
        interval, self._last_time = now.time - self._last_time, now.time
        pieces = (
            self._follow([*(one for part in parts for one in outlines.figures(part))], now, colours)
            if parts
            else set()
        )
        ended = [one for one in self.tracks if one in pieces or self._is_lost(one, now, interval)]
        if gone := set(ended):
            self.tracks = [track for track in self.tracks if track not in gone]
        if seen := [track for track in self.tracks if track.seen is now]:
            _weigh(seen, parts)
        if len(self.tracks) > 1 and now.time - self._coloured_at >= COLOUR_SECONDS:
            self._coloured_at = now.time
            for track in self.tracks:
                if track.seen is now and track.overlapped_since is None:
                    track.recolour(colours(track.box))
        return ended

    def end_all(self) -> list[Track]:
        ended, self.tracks = self.tracks, []
        return ended

    def _is_lost(self, track: Track, now: Moment, interval: float) -> bool:
        if track.seen is now:
            return False
        centre = linking.centres(track.expected(now.time))
        if (centre < 0).any() or (centre > self._size).any():
            return True
        # What was seen only briefly is not waited for long.
        patience = min(HIDDEN_SECONDS, track.seen.time - track.born.time)
        return now.time - track.seen.time > max(patience, 1.5 * interval * (track.sightings > 1))

    def _follow(self, parts: Sequence[Blob], now: Moment, colours: Colours) -> set[Track]:
        """Returns the tracks that proved to be pieces of others."""
        tracks, boxes = self.tracks, linking.corners([part.box for part in parts])
        areas = [part.area for part in parts]
        expected = np.array([track.expected(now.time) for track in tracks]).reshape(-1, 4)
        if (
            len(tracks) == len(parts) == 1
            and 2 * linking.common_areas(expected, boxes)
            > linking.areas(np.vstack([expected, boxes])).max()
        ):
            tracks[0].move(
                boxes[0], areas[0], now, overlapped=False
            )  # the commonest case, made quick
            return set()
        expected = expected.clip((0, 0, 1, 1), np.tile(self._size, 2) - (1, 1, 0, 0))
        owners, pieces = self._share_out(expected, boxes, now, colours) if tracks else ({}, {})
        absorbed = set()
        for column, rows in owners.items():
            if len(rows) > 1:
                kept = self._in_their_own_right(rows, expected, now)
                absorbed |= {tracks[row] for row in rows if row not in kept}
                if len(kept) > 1:
                    placed = outlines.fitted_into(expected[kept], boxes[column])
                    shares = linking.areas(placed) / linking.areas(placed).sum()
                    for row, box, share in zip(kept, placed, shares, strict=True):
                        tracks[row].move(
                            box, math.ceil(share * areas[column]), now, overlapped=True
                        )
        for row, own in pieces.items():
            if tracks[row].seen is not now and tracks[row] not in absorbed:
                area = sum(areas[at] for at in own)
                tracks[row].move(linking.around(boxes[own]), area, now, overlapped=False)
        for group in outlines.gathered(boxes, [at for at in range(len(parts)) if at not in owners]):
            tracks.append(Track(linking.around(boxes[group]), sum(areas[at] for at in group), now))
        return absorbed

    def _share_out(
        self, expected: np.ndarray, boxes: np.ndarray, now: Moment, colours: Colours
    ) -> tuple[dict[int, list[int]], dict[int, list[int]]]:
        """The tracks of each part, and the parts of each track.

        They are paired one to one first. A track that is left over may then be inside another's
        part, and a part that is left over may be a piece of a track.
        """
        owners: dict[int, list[int]] = defaultdict(list)
        pieces: dict[int, list[int]] = defaultdict(list)
        rows, columns, common, costs = self._candidates(expected, boxes, now, colours)
        for row, column in linking.assign(rows, columns, costs).items():
            owners[column].append(row)
            pieces[row].append(column)
        for at in np.argsort(-common, kind="stable"):
            row, column = int(rows[at]), int(columns[at])
            if row not in pieces and column in owners:
                belongs = 2 * common[at] > linking.areas(expected[row])
            elif row in pieces and column not in owners and len(owners[pieces[row][0]]) == 1:
                held = linking.around(boxes[pieces[row]])
                belongs = _is_piece(self.tracks[row], held, boxes[column], common[at], now)
            else:
                continue
            if belongs:
                owners[column].append(row)
                pieces[row].append(column)
        return owners, pieces

    def _candidates(
        self, expected: np.ndarray, boxes: np.ndarray, now: Moment, colours: Colours
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The tracks and parts near each other, their common area, and each pair's cost."""
        waited = np.array([now.time - track.seen.time for track in self.tracks])
        fresh = np.array([track.sightings == 1 for track in self.tracks])
        young = np.array([not track.is_established for track in self.tracks])
        size = np.sqrt(linking.areas(expected))
        reach = size * np.minimum(0.5 + SEARCH_SIZES * waited / np.where(fresh, 1, 4), SEARCH_SIZES)
        reach += fresh * linking.sides(expected).max(axis=1) / 2
        reach = np.maximum(reach, self._least_reach)
        rows, columns = linking.touching(linking.grown(expected, reach), boxes)
        ours, theirs = expected[rows], boxes[columns]
        # Of two opposite edges the nearer counts most, since the other may be hidden or another's.
        low, high = abs(ours - theirs).reshape(-1, 2, 2).swapaxes(0, 1)
        nearer, further = np.hypot(*np.minimum(low, high).T), np.hypot(*np.maximum(low, high).T)
        growth = np.log(linking.areas(theirs) / linking.areas(ours))
        costs = nearer / reach[rows] + further / (2 * size[rows] + reach[rows]) / 2
        costs += abs(growth) / 2 + fresh[rows] / 3
        contested = np.flatnonzero(
            (np.bincount(rows)[rows] > 1) | (np.bincount(columns)[columns] > 1)
        )
        seen = {column: colours(boxes[column]) for column in set(columns[contested].tolist())}
        for at in contested:
            if (known := self.tracks[rows[at]].colours) is not None:
                costs[at] += abs(known - seen[columns[at]]).mean()
        common = linking.common_areas(ours, theirs)
        touch = (common > 0) & (abs(growth) < math.log(MOST_UNLIKE)) | (common > 0) & young[
            rows
        ] & (growth > 0)
        near = (nearer < 1.5 * reach[rows]) & (abs(growth) < math.log(UNLIKE))
        return rows, columns, common, np.where(touch | near, costs / (1 + costs), 1)

    def _in_their_own_right(self, rows: list[int], expected: np.ndarray, now: Moment) -> list[int]:
        """Of the tracks that meet in one outline, those that are not just pieces of another."""
        tracks, sizes = self.tracks, linking.areas(expected[rows])
        order = np.argsort([-tracks[row].sightings for row in rows] * sizes, kind="stable")
        kept = [rows[order[0]]]
        for at in order[1:]:
            track, box = tracks[rows[at]], expected[rows[at]]
            met = track.overlapped_since or now.time
            stayed = now.time - met > min(TOGETHER_SECONDS, 4 * (met - track.born.time))
            is_limb = any(
                2 * sizes[at] < linking.areas(expected[row])
                and outlines.stacked(box, expected[row])
                and not _goes_its_own_way(track, tracks[row])
                for row in kept
            )
            if track.is_established and not (stayed or is_limb):
                kept.append(rows[at])
        return kept


def _weigh(tracks: Sequence[Track], parts: Sequence[Blob]) -> None:
    """Give each track the confidence of the surest part in its box."""
    if len(parts) == 1:  # the commonest case, made quick
        for track in tracks:
            track.weigh(parts[0].confidence)
        return
    boxes = np.array([track.box for track in tracks])
    rows, columns = linking.touching(boxes, linking.corners([part.box for part in parts]))
    surest = np.zeros(len(tracks))
    np.maximum.at(surest, rows, [parts[column].confidence for column in columns])
    for track, confidence in zip(tracks, surest.tolist(), strict=True):
        track.weigh(confidence)


def _goes_its_own_way(track: Track, other: Track) -> bool:
    """As someone far does who passes behind someone near, and a limb or a flag does not."""
    has_travelled = math.dist(track.centre, linking.centres(track.origin)) > 2 * track.size.max()
    is_sizable = MOST_UNLIKE * track.size.prod() > other.size.prod()
    return (
        is_sizable
        and has_travelled
        and 2 * math.dist(track.velocity, other.velocity) > math.hypot(*other.velocity)
    )


def _is_piece(track: Track, held: np.ndarray, part: np.ndarray, common: float, now: Moment) -> bool:
    """Whether a part belongs with the box that a track has `held` in this frame."""
    fits = linking.sides(linking.around(np.array([held, part]))) <= GROWTH * track.size + 2
    if outlines.stacked(held, part) and (fits[1] or not track.is_established):
        return True
    if not (fits.all() and 2 * common > linking.areas(part)):
        return False
    if min(held[3] - held[1], part[3] - part[1]) < outlines.TALL * track.size[1]:
        return True
    # Two tall pieces: the gap that a post makes stays put, and that between two walkers does not.
    left, right = min(held[2], part[2]), max(held[0], part[0])
    if track.gap is None or now.time - track.gap[1] > HIDDEN_SECONDS:
        track.gap = (left + right) / 2, now.time
    return bool(abs((left + right) / 2 - track.gap[0]) <= 3 + abs(right - left) / 2)

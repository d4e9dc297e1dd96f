"""Whether a track is a real thing, and so may make an event.

There is a test for each kind of nuisance. Its strength is what the track has shown, divided by what
is asked of it, so 1 is just enough. The weakest test decides, and gives the score.
"""

import math
from typing import NamedTuple

from bgsub.options.settings import Settings, seconds

DROPPED = {  # why an object made no event, and the option that brings it back
    "brief": ("too brief", "--min-event 0"),
    "light": ("only light or shadow", "--keep light"),
    "weather": ("like insects, rain or snow", "--keep weather"),
    "still": ("changing in place", "--keep still"),
    "part": ("like a tail, shadow or reflection of another", "--keep part"),
    "ghost": ("only the gap that something left", "--keep ghost"),
    "travel": ("travelling too little", "a lower --min-travel"),
    "large": ("too large", "a higher --max-area"),
}
TIME_SLACK = 1e-6  # seconds of rounding in timestamps
SURE = 2.0  # a track of this strength counts before it has ended; its score is a half
# How far a thing must move, in multiples of its own size.
SURE_REACH = 0.1  # if its mask is sure, a wave of the hand is enough
DOUBTFUL_REACH = 2.5  # a doubtful mask may be a piece of something that flutters in place
LARGE_THING_SHARE = 0.02  # of the picture; what is larger need not move, and may be jerkier
SIGHTINGS_TO_MOVE = 4  # in fewer, nothing can be said of how it moves
# Drops and insects dart and flash, and are soon gone. So a jerky track must last longer.
SMOOTH_SHARE = 0.2  # of `min_event`: how long a smooth track must have a sure mask
JERKINESS = 0.3  # a track that is this jerky must have one for e times as long
RIVALS = 5  # this many, as in drizzle, double what is asked
# A track is rejected if it looks like a nuisance for more than these shares of its time.
MOST_LIT = 0.8  # like a patch of light
MOST_GHOSTLY = 0.6  # like the gap that something left in the background
MOST_FALLING = 0.4  # falling with a swarm
MOST_BESIDE_WEIGHTIER = 0.7  # beside a much larger thing, as its tail or reflection would be


class Measures(NamedTuple):
    """What is known of a whole track."""

    seconds: float  # for which it was seen
    sightings: int
    sureness: float  # of its mask, from 0 to 1
    peak_area: int
    cover: float  # the same, as a share of the picture
    travel: float  # the furthest that it has been from where it appeared, in pixels
    reach: float  # how far it has really moved, in its own sizes
    has_rested: bool  # whether the picture under it was ever the same in two sightings running
    suspicion: float  # from 1 up, for ticking as a clock does
    jerkiness: float  # its mean swerve and change of area from frame to frame, over its size
    rivals: int  # tracks of its size that came to nothing at about the same time
    falling: float  # this and the next three are shares of its time
    lit: float = 0
    ghostly: float = 0  # its outline is in the background, and not in the frame
    beside_weightier: float = 0


class Verdict(NamedTuple):
    reason: str  # the weakest test
    strength: float
    is_sure: bool = False  # whether there is no need to see the rest of the track

    @property
    def score(self) -> float:
        """From 0 to 1. What is just kept has a third."""
        return 1 - SURE / (self.strength + SURE)


def shortest_track(settings: Settings, snapshots: bool) -> float:
    """The seconds for which a thing must be seen. The times of `snapshots` say nothing."""
    shortest = seconds(settings.min_event)
    return 0 if snapshots and shortest == Settings.min_event else shortest


def least_sure_seconds(settings: Settings) -> float:
    """The seconds in sight, each weighted by its sureness, without which no small track counts."""
    return (
        0 if "weather" in settings.keep else _asked_of_a_smooth_track(seconds(settings.min_event))
    )


def verdict(track: Measures, settings: Settings, snapshots: bool) -> Verdict:
    """Judge a track. `snapshots` says that the frames are separate pictures."""
    shortest = shortest_track(settings, snapshots)
    if track.seconds < shortest - TIME_SLACK:
        return Verdict("brief", 0)
    if track.travel < settings.min_travel:
        return Verdict("travel", 0)
    if track.peak_area > (settings.max_area or math.inf):
        return Verdict("large", 0)

    strengths = {
        "still": _movement(track, snapshots),
        "weather": min(_steadiness(track, shortest), _rarity(track.falling, MOST_FALLING)),
        "light": _rarity(track.lit, MOST_LIT),
        "ghost": _rarity(track.ghostly, MOST_GHOSTLY),
        "part": _rarity(track.beside_weightier, MOST_BESIDE_WEIGHTIER),
    }
    for reason in settings.keep:
        strengths[reason] = max(strengths[reason], 1)
    reason = min(strengths, key=strengths.__getitem__)
    strength = strengths[reason]
    may_yet_rest = _is_glimpse(track) and not snapshots
    may_yet_fail = bool(may_yet_rest or track.beside_weightier or settings.max_area)
    return Verdict(reason, strength, strength >= SURE and not may_yet_fail)


def _movement(track: Measures, snapshots: bool) -> float:
    if snapshots or _is_glimpse(track):
        return SURE * track.sureness + track.reach
    asked = DOUBTFUL_REACH * (SURE_REACH / DOUBTFUL_REACH) ** (track.sureness**2)
    return max(track.reach / asked, _bulk(track) / track.suspicion)


def _is_glimpse(track: Measures) -> bool:
    """Whether it is too early to say if it moves."""
    return track.sightings < SIGHTINGS_TO_MOVE and not track.has_rested


def _steadiness(track: Measures, shortest: float) -> float:
    asked = _asked_of_a_smooth_track(shortest)
    asked *= math.exp(track.jerkiness / JERKINESS) * (1 + track.rivals / RIVALS)
    asked /= math.sqrt(max(_bulk(track), 1))
    return track.sureness * track.seconds / max(asked, TIME_SLACK)


def _asked_of_a_smooth_track(shortest: float) -> float:
    return SMOOTH_SHARE * min(shortest, seconds(Settings.min_event))


def _bulk(track: Measures) -> float:
    """How large it surely is.

    Over 1 for what is surely larger than a clock, a pilot lamp or a drop.
    """
    return track.sureness**2 * track.cover / LARGE_THING_SHARE


def _rarity(share: float, most: float) -> float:
    """1 where a share is the `most` that is allowed, and more where it is less."""
    return (1 - share) / max(share, TIME_SLACK) * most / (1 - most)

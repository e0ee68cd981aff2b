"""A routing problem and a plan for it, as arrays.

The *places* are the customers, then the start of each route, then padding: whatever can have a
successor. The *nodes* are the places, and then the end of each route. A field that a problem does
not need is None, and then costs nothing.
"""

from __future__ import annotations

from typing import NamedTuple

from vcbls.kernels.arrays import Data
from vcbls.kernels.remainder import Rest


class Charges(NamedTuple):
    """A clock's value x at a node costs `slope * x`, and past `due`, `fee + rate * excess`."""

    slope: Data  # [nodes], as are all
    due: Data
    rate: Data
    fee: Data


class Longest(NamedTuple):
    """The cost `weight * max(least, x + offset at any node)`."""

    weight: Data  # []
    least: Data  # []
    offset: Data  # [nodes]


class Clock(NamedTuple):
    """Over an arc it gains `leave[tail] + enter[head]`, or else `step[tail, head]`."""

    floor: Data  # [nodes] its least value on arrival
    lo: Data  # [nodes] and on leaving
    hi: Data  # [nodes]
    leave: Data | None  # [places]
    enter: Data | None  # [nodes]
    step: Data | None  # [places, nodes]
    step_into: Data | None  # [places, places] the same by head and tail, so that a row is read
    charges: Charges | None
    longest: Longest | None


class Ties(NamedTuple):
    """Each tie is listed for both of its customers."""

    begin: Data  # [places + 1] where a customer's ties begin
    own: Data  # [ties] padding ties a place that is never visited
    other: Data  # [ties]
    kind: Data  # [ties] a `Tie`
    leader: Data  # [places] the first of the customers that must be together with it
    follower: Data  # [places] the next of those, or itself
    turn: Data  # [places] float, below 1: its turn among those, or 0 if there are no others


class Exports(NamedTuple):
    """How to turn a plan into the values of the model's variables."""

    site: Data  # [nodes] the model's number for it
    labels: Data  # [labels, routes]
    idle: Data  # [quantities + labels, nodes] at a skipped customer
    signs: Data  # [quantities]
    twin: Data  # [quantities] the number of its twin among the clocks, or -1
    row: Data  # [slots] 0 successor, 1 predecessor, 2 the node at a position; then as in `idle`
    node: Data  # [slots]
    shift: Data  # [slots]


class Network(NamedTuple):
    customers: Data  # []
    routes: Data  # []
    cost: Data  # [places, nodes] `far` where the arc is forbidden
    length: Data  # [places, nodes] float: what guides an insertion; BARRED where forbidden
    length_into: Data  # [places, places] the same by head and tail
    drift: Data  # [] how much of what `length` adds to `cost` also counts in accepting a plan
    near: Data  # [places, neighbours] a customer, and then those nearest to it
    orders: Data  # [orders, places] float: ranks in which to insert customers
    skip: Data | None  # [places] float: the length of skipping a customer; BARRED if it may not be
    serving: Data | None  # [places, routes] the cost of a route's serving a customer, or `far`
    clocks: tuple[Clock, ...]
    ties: Ties | None
    exports: Exports | None
    rest: Rest | None


class Slack(NamedTuple):
    """About what it costs to arrive later at a place's successor. All are float [places].

    Each unit costs `rate`. Past `room` units there is a `fee`, and each costs `steeper` more.
    """

    rate: Data
    room: Data
    steeper: Data
    fee: Data


class Reading(NamedTuple):
    """A clock along the routes. All are [places]. A late arrival is set back to the bound."""

    time: Data  # on leaving
    step: Data  # to the successor
    latest: Data  # the last arrival at the successor that adds no excess from there on
    slack: Slack | None
    reach: Data | None  # what the rest of the route adds to that arrival, towards the longest


class Plan(NamedTuple):
    after: Data  # [places] the successor; itself if it is on no route
    before: Data  # [nodes]
    route: Data  # [places] -1 if it is on none
    rank: Data  # [places] its position on the route, from 0 at the start
    length: Data  # [places] float: of the arc to the successor
    clocks: tuple[Reading, ...]

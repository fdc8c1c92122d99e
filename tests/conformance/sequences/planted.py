"""A binderd with one rule changed, which the comparison must catch: `-m MODULE FAULT OPTIONS`."""

import sys

from binderd.__main__ import main
from binderd._driver import buffers, chains, counts, deaths, replies


def never_reuse_handles():
    counts.heappush = lambda free, handle: None


def never_nest():
    chains.follow = lambda cause, receiver: (None, 0)


def stall_oneway_calls():
    buffers.finish = buffers.free


def forget_to_confirm_clears():
    deaths._confirm_clear = lambda thread, link: None


def lose_the_cause_of_a_failure():
    replies.note_failure = lambda thread, transaction_id, refusal: None


if __name__ == "__main__":
    globals()[sys.argv.pop(1)]()
    main()

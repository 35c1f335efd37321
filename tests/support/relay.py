"""A bad network, between a client and its link."""

import random


class Relay:
    """A link within a link, which drops, repeats and delays a share of datagrams each way.

    Attributes
    ----------
    outages : spans of the link's time in which nothing passes.
    drop : decides about each datagram from the board, before chance does.
    inject : datagrams to receive next.
    sent, received : all that was offered, each way.
    """

    def __init__(self, link, share=0.0, seed=0, *, longest_delay_s=0.02, keep=True):
        self.link, self.name, self.runs_by_itself = link, link.name, link.runs_by_itself
        self.now_s, self.close = link.now_s, link.close
        self.share, self._longest_delay_s, self._keep = share, longest_delay_s, keep
        self._random = random.Random(seed)
        self._outward, self._inward = [], []
        self.outages, self.inject, self.sent, self.received = [], [], [], []
        self.drop = lambda datagram: False
        self.mishaps = 0

    def cut(self, after_s, for_s):
        self.outages.append((self.now_s() + after_s, self.now_s() + after_s + for_s))

    def send(self, datagram):
        self.sent += [datagram] * self._keep
        for passing in self._pass([datagram], self._outward):
            self.link.send(passing)

    def receive(self, timeout_s):
        for late in self._due(self._outward):
            self.link.send(late)
        datagrams = self.link.receive(timeout_s)
        self.received += datagrams * self._keep
        passing = self._pass([each for each in datagrams if not self.drop(each)], self._inward)
        injected, self.inject = self.inject, []
        return injected + passing + self._due(self._inward)

    def _pass(self, datagrams, held):
        if any(start <= self.now_s() < end for start, end in self.outages):
            return []
        passing = []
        for datagram in datagrams:
            lost, repeated, late = (self._random.random() < self.share for _ in range(3))
            self.mishaps += lost + repeated + late
            for delayed in [] if lost else [late, *[True] * repeated]:
                if delayed:
                    delay_s = self._random.uniform(0, self._longest_delay_s)
                    held.append((self.now_s() + delay_s, datagram))
                else:
                    passing.append(datagram)
        return passing

    def _due(self, held):
        now_s = self.now_s()
        due = [each for each in held[:] if each[0] <= now_s]
        for each in due:
            held.remove(each)
        return [datagram for _, datagram in due]

"""Each line of input makes more objects, in known numbers. It imports nothing but sys."""

import sys


class Order:
    def __init__(self, number):
        self.number = number
        self.lines = self.customer = self.date = self.total = None


class Point:
    __slots__ = ("x", "y", "z")


class Registry(dict):
    pass


class Überweisung:
    pass


class Invoice:
    class Line:
        pass


class Receipt:
    class Line:
        pass


class Frame(bytearray):
    pass


class Tags(set):
    pass


def grow():
    orders.extend(Order(None) for _ in range(30000))
    others.append([Point() for _ in range(700)])
    others.append([Registry() for _ in range(50)] + [Überweisung() for _ in range(9)])
    others.append([{n: None} for n in range(-5, 195)])
    others.append(["secret %d" % n for n in range(2000)])
    others.append(["large %d" % n * 100 for n in range(300)])  # from malloc
    others.append([Invoice.Line() for _ in range(11)] + [Receipt.Line() for _ in range(12)])
    others.append([kind(900) for kind in (bytearray, Frame) for _ in range(100)])
    others.append([kind(range(50)) for kind in (set, frozenset, Tags) for _ in range(100)])
    # Their blocks are free again, and still look as they did.
    [Point() for _ in range(5000)]


orders, others = [], []
grow()
print("{}", flush=True)
for _ in sys.stdin:
    grow()
    print("{}", flush=True)

"""Made-up estimates, whose errors are known exactly."""

from bmapq.simulation import Binomial, Estimate, Student


def normal(value, error, trouble=None):
    interval = Student(value, error, skewness=0.0, expected=0.0, freedom=1e9)
    return Estimate(value, *interval(0.025), error, 0.95, False, trouble, trouble, interval)


def unseen(trials):
    interval = Binomial(0.0, trials)
    return Estimate(0.0, *interval(0.025), 0.0, 0.95, False, "rare", "never seen", interval)

"""The former home of `verdicts.rule`."""

from bmapq.validation.verdicts.check import Check, Verdict, worst
from bmapq.validation.verdicts.rule import FALSE_ALARM

__all__ = ["FALSE_ALARM", "Check", "Verdict", "worst"]
